//! Each misuse gives a short compile error at the right place. The files are named as rules.

#[test]
fn misuse_does_not_compile() {
    let cases = trybuild::TestCases::new();
    // With a case that passes, the rest are built and not only checked, which runs constant code.
    cases.pass("tests/misuse/fine/*.rs");
    cases.compile_fail("tests/misuse/*.rs");
}
