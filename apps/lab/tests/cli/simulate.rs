use std::fs;
use std::process::Command;

use tempfile::TempDir;

pub const CALL: &str = "version = 1\nseconds = 3\n[[participant]]\nname = 'p'\ncount = 2\nlink.loss_pct = 2
    [[expect]]\nfigure = 'fps'\nmin = 20";

/// A folder in which `call.toml` holds `scenario`.
pub fn folder(scenario: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("call.toml"), scenario).unwrap();
    folder
}

/// The exit status, standard output and standard error.
pub fn lab(folder: &TempDir, arguments: &str) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus-lab"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), stdout, stderr)
}

#[test]
fn json_is_the_same_from_process_to_process() {
    let folder = folder(CALL);
    let [first, again, other] =
        [3, 3, 4].map(|seed| lab(&folder, &format!("run call.toml --json --seed {seed}")));
    assert_eq!((first.0, &first), (0, &again));
    let figures = |json: &str| serde_json::from_str::<serde_json::Value>(json).unwrap()["figures"].clone();
    assert_ne!(figures(&first.1), figures(&other.1));
}

#[test]
fn a_failed_expectation_exits_with_1_and_still_writes_the_report() {
    let folder = folder(&CALL.replace("min = 20", "min = 31"));
    let (status, stdout, stderr) = lab(&folder, "run call.toml --report call.html");
    assert_eq!((status, stderr.lines().count()), (1, 1));
    assert!(stdout.contains("wanted at least 31"), "{stdout}");
    assert!(fs::read_to_string(folder.path().join("call.html")).unwrap().contains("<svg"));
}

#[test]
fn compare_has_a_column_for_each_variant() {
    let (status, stdout, _) = lab(&folder(CALL), "compare call.toml --job probe --seeds 2");
    let headings: Vec<_> = stdout.lines().nth(2).unwrap().split_whitespace().collect();
    assert_eq!((status, &headings[3..]), (0, &["clusters", "padding", "off"][..]));

    let (_, stdout, _) =
        lab(&folder(CALL), "compare call.toml --job protect --seeds 1 --use protect=adaptive:max_ratio=0.2");
    let headings: Vec<_> = stdout.lines().nth(2).unwrap().split_whitespace().collect();
    assert_eq!(headings[3..], ["adaptive", "off", "adaptive:max_ratio=0.2"]);
}

#[test]
fn each_mistake_gets_one_line_that_says_what_to_do() {
    let folder = folder(CALL);
    let cases = [
        ("run missing.toml", "give the path of a scenario"),
        ("run call.toml --use estimate=guess", "choose from gcc, cwnd-remb"),
        ("run call.toml --use gcc", "JOB=VARIANT"),
        ("run call.toml --forward never", "arrival, tick"),
        ("run call.toml --report nowhere/call.html", "a folder that you can write to"),
        ("run call.toml --report call.toml", "would overwrite"),
        ("run call.toml --record here", r#"media = "real""#),
        ("compare call.toml --job guess", "choose from encode, layers"),
        ("compare call.toml", "--job"),
    ];
    for (arguments, advice) in cases {
        let (status, stdout, stderr) = lab(&folder, arguments);
        assert_eq!((status, stdout.as_str(), stderr.lines().count()), (2, "", 1), "{arguments}: {stderr}");
        assert!(stderr.contains(advice), "{arguments}: {stderr}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("call.toml")).unwrap(), CALL);
}

#[test]
fn the_schedule_lists_each_roles_systems_in_order() {
    let folder = folder(CALL);
    let rows = |arguments| {
        let (status, stdout, _) = lab(&folder, arguments);
        assert_eq!(status, 0);
        stdout.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect::<Vec<_>>()
    };
    let all = rows("schedule");
    let expected = [
        "connect route::ring_alarms tick and wake-ups all",
        "cluster cluster::trunks::greet tick cluster",
        "layers layers::fixed::follow_ladder tick, if layers=fixed client, host",
        "estimate estimate::gcc::estimate tick, if estimate=gcc all",
        "pace pace::pace tick and wake-ups all",
        "clear feedback::clear_deliveries tick all",
    ];
    let places =
        expected.map(|row| all.iter().position(|it| it == row).unwrap_or_else(|| panic!("{row}: {all:#?}")));
    assert!(places.is_sorted() && (places[0], places[5]) == (1, all.len() - 1), "{places:?}");

    let has = |role: &[String], system: &str| role.iter().any(|row| row.contains(system));
    let (client, relay) = (rows("schedule --role client"), rows("schedule --role RELAY"));
    assert!(has(&client, "play_video") && !has(&client, "admit_clients"));
    assert!(has(&relay, "admit_clients") && !has(&relay, "play_video") && !has(&relay, "trunks"));
}
