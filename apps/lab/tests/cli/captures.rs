use std::fs;

use crate::simulate::{CALL, folder, lab};

#[test]
fn a_capture_is_checked_plotted_and_imported_and_a_cut_one_still_replays() {
    let folder = folder(CALL);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(lab(&folder, "run call.toml --capture .").0, 0);
    let (status, stdout, stderr) = lab(&folder, "replay 1-p-1.capture --check --packets rows.csv");
    assert!(
        (status, &*stderr) == (0, "") && stdout.contains("ticks came out as they were captured"),
        "{stderr}"
    );
    assert!(read("rows.csv").contains(",video,"));

    let others = "--use ESTIMATE=CWND-REMB --use estimate=gcc:growth=1";
    let (status, stdout, stderr) =
        lab(&folder, &format!("replay 1-p-1.capture --check --report call.html {others}"));
    assert!(status == 1 && stderr.contains("ticks differ") && stdout.contains("gcc:growth=1"), "{stderr}");
    assert!(read("call.html").contains("estimate=CWND-REMB"));

    assert_eq!(lab(&folder, "import 1-p-1.capture --out home.toml").0, 0);
    assert!(lab(&folder, "run home.toml").1.contains("client sees other"));

    let whole = fs::read(folder.path().join("1-p-1.capture")).unwrap();
    fs::write(folder.path().join("cut"), &whole[..whole.len() / 2]).unwrap();
    let (status, _, stderr) = lab(&folder, "replay cut --check");
    assert!(status == 0 && stderr.contains("cut short"), "{stderr}");

    for (arguments, advice) in [
        ("replay call.toml", "not a capture"),
        ("replay .", "give the path of a capture"),
        ("replay 1-p-1.capture --use estimate=guess", "choose from gcc"),
        ("replay 1-p-1.capture --report ./1-p-1.capture", "would overwrite"),
        ("import 1-p-1.capture --out nowhere/home.toml", "a folder that you can write to"),
    ] {
        let (status, stdout, stderr) = lab(&folder, arguments);
        assert_eq!((status, stdout.as_str(), stderr.lines().count()), (2, "", 1), "{arguments}: {stderr}");
        assert!(stderr.contains(advice), "{arguments}: {stderr}");
    }
}
