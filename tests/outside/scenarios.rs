use std::path::Path;

use crate::daemon::Folder;

#[test]
fn each_example_profile_has_a_scenario_that_passes() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../profiles");
    let names = examples.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.filter(|name| name.ends_with(".yaml")).collect();
    assert!(names.len() >= 6);
    for name in names {
        let output = Folder::with(&[])
            .command(&format!("test {name} tests/{name}"))
            .current_dir(&examples)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{name}: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
    }
}

#[test]
fn init_writes_a_scenario_and_a_report_tells_failures_from_faults() {
    let folder = Folder::with(&[]);
    assert!(folder.run("init site").1.contains("ferrule test site site/tests/scenario.yaml"));
    assert_eq!(folder.run("test site site/tests").0, 0);
    folder.write("site/tests/a.yaml", "steps:\n  - wait: 1min\n  - expect: { rack.m2.do1: true }\n");
    folder.write("site/tests/b.yaml", "steps:\n  - wait: soon\n");
    let (code, output, errors) = folder.run("test site site/tests --junit report.xml");
    assert!(
        code == 1
            && output.starts_with("site/tests/scenario.yaml: ok")
            && errors.ends_with("2 of 3 have failed\n")
    );
    assert!(errors.starts_with("site/tests/a.yaml:3:5: error: at 1m: expected rack.m2.do1 to be true, found false (good)\nsite/tests/b.yaml:2:11: "), "{output}");
    let report = || std::fs::read_to_string(folder.path("report.xml")).unwrap();
    assert!(report().contains(r#"tests="3" failures="1" errors="1""#), "{}", report());
    folder.write("site/more.yaml", "tags: 5");
    assert_eq!(folder.run("test site site/tests --junit report.xml").0, 1);
    assert!(report().contains(r#"tests="1" failures="0" errors="1""#), "{}", report());
}

#[test]
fn qpr_run_takes_times_and_expected_outputs() {
    let list = "STX PI001 K20 KOP\nN1 121 33 0 232 3 0 0\nN2 1 121 128 128 128 0 0\nETX\n";
    let folder =
        Folder::with(&[("a.qpr", list), ("rows.csv", "time,i1,q1\n0,0,0\n1s,1,\n1990,1,0\n2010,1,1\n")]);
    let (code, output, _) = folder.run("qpr run a.qpr --type QPR346-21 --inputs rows.csv");
    assert_eq!((code, output.lines().count(), output.starts_with("time,")), (0, 5, true), "{output}");
    folder.write("rows.csv", "time,i1,q1\n0,0,0\n1s,1,\n1990,1,1\n");
    let (code, _, errors) = folder.run("qpr run a.qpr --type QPR346-21 --inputs rows.csv");
    assert!(
        code == 1 && errors.starts_with("rows.csv:4: error: at 1990 ms: expected q1 to be 1, found 0\n"),
        "{errors}"
    );
}
