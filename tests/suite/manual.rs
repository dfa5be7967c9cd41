//! The links of the manual work both as files and in the `guide` module.

use std::path::Path;

fn read(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap_or_else(|_| panic!("no {path}"))
}

/// The name of each page, and its text.
fn pages() -> Vec<(String, String)> {
    let files = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    names.map(|name| (name.replace(".md", ""), read(&format!("docs/{name}")))).collect()
}

/// What stands between each `start` and the next `end`.
fn between<'a>(text: &'a str, start: &'a str, end: char) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).filter_map(move |rest| rest.split(end).next())
}

#[track_caller]
fn assert_leads_somewhere(page: &str, section: Option<&str>) {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    let text = read(&format!("docs/{page}.md"));
    let mut headings = text.lines().filter(|line| line.starts_with('#'));
    assert!(section.is_none_or(|section| headings.any(|line| anchor(line) == section)), "{page} lacks {section:?}");
}

fn split(target: &str) -> (&str, Option<&str>) {
    target.split_once('#').map_or((target, None), |(page, section)| (page, Some(section)))
}

#[test]
fn every_page_is_in_the_guide_and_the_readme() {
    let (guide, readme) = (read("src/guide.rs"), read("README.md"));
    for (name, _) in pages() {
        let module = name.replace('-', "_");
        assert!(
            guide.contains(&format!("{module}: \"{name}.md\"")) && guide.contains(&format!("]({module})")),
            "{name}"
        );
        assert!(readme.contains(&format!("(docs/{name}.md)")), "{name}");
    }
}

#[test]
fn every_link_between_pages_is_defined_for_both_forms_and_leads_to_a_section() {
    let in_guide = read("src/guide/links.md");
    for (name, text) in pages() {
        for label in between(&text, "][", ']') {
            let (page, section) = split(label);
            let fragment = section.map(|section| format!("#{section}")).unwrap_or_default();
            let as_file = format!("[{label}]: {page}.md{fragment}\n");
            let as_module = format!("[{label}]: crate::guide::{}{fragment}\n", page.replace('-', "_"));
            assert!(text.contains(&as_file), "docs/{name}.md lacks {as_file}");
            assert!(in_guide.contains(&as_module), "src/guide/links.md lacks {as_module}");
            assert_leads_somewhere(page, section);
        }
        for target in between(&text, "](", ')').filter(|target| !target.starts_with("https://")) {
            let (page, section) = split(target);
            assert_eq!(page, "", "docs/{name}.md must link to {target} by reference");
            assert_leads_somewhere(&name, section);
        }
    }
}

#[test]
fn every_link_into_the_manual_leads_to_a_section() {
    for file in ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"] {
        for (page, section) in between(&read(file), "](docs/", ')').map(split) {
            assert_leads_somewhere(page.trim_end_matches(".md"), section);
        }
    }
}
