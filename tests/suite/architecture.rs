//! The rules of `docs/architecture.md` that the compiler does not check.

use std::path::{Path, PathBuf};

/// Each line of code under a module of `src`, with its file. Comments and unit tests are left out.
fn code_of(module: &str) -> Vec<(PathBuf, String)> {
    fn visit(path: &Path, lines: &mut Vec<(PathBuf, String)>) {
        if path.is_dir() {
            std::fs::read_dir(path).unwrap().for_each(|entry| visit(&entry.unwrap().path(), lines));
        } else if path.is_file() && path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(path).unwrap();
            let code = text.lines().take_while(|line| !line.starts_with("#[cfg(test)]"));
            let code = code.filter(|line| !line.trim_start().starts_with("//"));
            lines.extend(code.map(|line| (path.to_owned(), line.to_owned())));
        }
    }
    let (path, mut lines) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(module), Vec::new());
    visit(&path, &mut lines);
    visit(&path.with_extension("rs"), &mut lines);
    assert!(!lines.is_empty(), "there is no {module}");
    lines
}

#[track_caller]
fn assert_none(mut lines: Vec<(PathBuf, String)>, is_wrong: impl Fn(&str) -> bool) {
    lines.retain(|(_, line)| is_wrong(line));
    assert_eq!(lines, []);
}

fn names_module(line: &str, module: &str) -> bool {
    ["super::", "sql::"].iter().any(|start| line.contains(&format!("{start}{module}::")))
}

#[test]
fn only_the_dialects_and_the_url_parser_name_a_database() {
    let mut lines = code_of("src");
    let is_allowed = |file: &Path| {
        let file = file.to_string_lossy().replace('\\', "/");
        file.contains("src/backend/sql/dialects") || file.ends_with("src/store/url.rs")
    };
    // A page of the guide is run only with the driver that it needs.
    lines.retain(|(file, line)| !is_allowed(file) && !line.contains("doctest"));
    assert_none(lines, |line| {
        ["sqlite", "postgres", "mariadb", "mysql", "pg_"].iter().any(|name| line.to_lowercase().contains(name))
    });
}

#[test]
fn each_part_of_the_sql_backend_uses_only_those_before_it() {
    let parts = ["capabilities", "render", "connection", "schema", "dialect", "execute", "dialects"];
    for (at, part) in parts.iter().enumerate() {
        assert_none(code_of(&format!("src/backend/sql/{part}")), |line| {
            parts[at + 1..].iter().any(|later| names_module(line, later)) || line.contains("SqlStore")
        });
    }
}

#[test]
fn a_session_reaches_no_store_but_through_the_seam() {
    for module in ["src/session/untyped", "src/storage", "src/outbox", "src/transfer"] {
        assert_none(code_of(module), |line| line.contains("backend::sql") || line.contains("diesel::"));
    }
    assert_none(code_of("src/session/identity_map"), |line| line.contains("backend") || line.contains("context"));
}

#[test]
fn every_module_of_the_tests_also_runs_through_the_async_api() {
    let modules = |file: &str| {
        let lines = code_of(file).into_iter().map(|(_, line)| line);
        Vec::from_iter(lines.filter_map(|line| Some(line.split_once("mod ")?.1.strip_suffix(';')?.to_owned())))
    };
    let through_async = modules("tests/through_async/main");
    let mut left_out = [modules("tests/suite/main"), modules("tests/safety/main")].concat();
    left_out.retain(|module| !through_async.contains(module));
    // These call no store, or are about one of the two APIs.
    assert_eq!(left_out, ["architecture", "asynchronous", "awaiting", "implication", "manual"]);
}
