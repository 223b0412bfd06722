use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::lab::figures::FIGURES;

const START: &str = "version = 1\nseconds = 10\n[[participant]]\nname = 'ann'\n";

fn parse(rest: &str) -> Result<Scenario, String> {
    Scenario::parse("call.toml", &format!("{START}{rest}")).map_err(|error| error.to_string())
}

#[test]
fn each_mistake_gets_its_line_and_the_valid_choices() {
    let cases = [
        ("vidoe = 'none'", r#"line 5: unknown key "vidoe"; choose from name, count, join, video"#),
        ("video = 'film'", r#"line 5: unknown video "film"; choose from camera, none"#),
        ("\nup = { loss_pct = 101 }", "line 6: loss_pct must be a number from 0 to 100"),
        ("up = { kbps = nan }", "line 5: kbps must be a number from 1 to"),
        ("up = { kbps = '5' }", "line 5: kbps must be a number from 1 to 10000000, without quotes"),
        ("up = { kbps = { 0 = 5, 3 = 0 } }", "line 5: kbps must be a number from 1 to"),
        ("up = { kbps = { 2.5 = 5 } }", "line 5: a schedule's keys are seconds from 0 to 10"),
        ("up = { queue = 'red' }", r#"line 5: unknown queue "red"; choose from drop-tail, policer, codel"#),
        ("up = { kbps = 900, cellular_kbps = 800 }", "line 5: give only one of "),
        ("up = { trace = 'absent.up' }", r#"line 5: cannot use the trace "absent.up": "#),
        ("count = 1.5", "line 5: count must be a whole number from 1 to 1000"),
        ("join = 11", "line 5: join must be a number from 0 to 10"),
        ("use = { guess = 'gcc' }", r#"line 5: there is no job "guess"; choose from encode, layers"#),
        ("use = { police = 'observe' }", "line 5: police is the relay's or the host's job"),
        ("via = 'office'", r#"line 5: unknown bottleneck "office"; this file defines none"#),
        ("video_file = 'a.y4m'", r#"line 5: video_file needs media = "real""#),
        ("[[participant]]\nname = 'ann'", r#"line 6: the name "ann" is taken"#),
        ("[[participant]]\nname = \"\\u001b[2J\"", "line 6: a name is 1 to 64 printable characters"),
        ("[[participant]]\ncount = 2", r#"line 5: the key "name" is missing"#),
        (
            "[[event]]\nat = 1\ndo = 'mute'\nwho = 'bob'",
            r#"line 8: unknown participant "bob"; choose from ann"#,
        ),
        ("[[event]]\nat = 1\ndo = 'sing'", r#"line 7: unknown action "sing"; choose from join, leave"#),
        ("[[tcp]]\nlink = 'ann.side'", r#"line 6: unknown link "ann.side"; choose from ann.up, ann.down"#),
        ("[[expect]]\nfigure = 'speed'", r#"line 6: unknown figure "speed"; choose from time_to_picture_s"#),
        ("[[expect]]\nfigure = 'fps'\nmin = 1", "line 5: fps is measured on video that someone sends"),
        ("[[expect]]\nfigure = 'rtt_ms'", "line 5: an expectation needs min, max or both"),
        ("[[expect]]\nfigure = 'rtt_ms'\nmin = 2\nmax = 1", "line 5: min must not exceed max"),
        (
            "[[expect]]\nfigure = 'rtt_ms'\nlink = 'ann'",
            r#"line 7: unknown key "link"; choose from figure, who"#,
        ),
        ("tile = ", "line 5: this is not valid TOML"),
    ];
    for (rest, wanted) in cases {
        let error = parse(rest).unwrap_err();
        assert!(error.starts_with(&format!("call.toml, {wanted}")) && !error.contains('\n'), "{error}");
    }
}

#[test]
fn pasted_quotes_and_spaces_are_pointed_out() {
    for pasted in ["video = “none”", "video\u{A0}= 'none'"] {
        assert!(parse(pasted).unwrap_err().ends_with("plain spaces and straight quotes"));
    }
}

#[test]
fn a_later_version_is_refused_before_its_keys_are() {
    let error = Scenario::parse("call.toml", "weather = 'rain'\nversion = 2").unwrap_err();
    assert_eq!(error.to_string(), "call.toml, line 2: this tactus-lab reads only version = 1");
}

#[test]
fn a_direction_overrides_its_link_and_a_schedule_becomes_events() {
    let scenario =
        parse("link = { kbps = 500, delay_ms = 50 }\nup = { kbps = { 0 = 100, '2.5' = 200 } }").unwrap();
    let conditions: Vec<_> = scenario.links.iter().map(|link| link.conditions).collect();
    assert_eq!(conditions, [crate::lab::Conditions::new(100, 50), crate::lab::Conditions::new(500, 50)]);
    let last = scenario.events.last().unwrap();
    assert!(matches!(last.action, Action::Set(0, _, 200.0)));
    assert_eq!(last.at - Time::ZERO, Duration::from_millis(2500));
}

#[test]
fn a_trace_is_found_beside_its_scenario_and_a_queue_is_named_in_any_case() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("drive.up"), "10\n20\n").unwrap();
    let text = format!("{START}link = {{ trace = 'drive.up', queue = 'CoDel' }}\ndown = {{ kbps = 500 }}");
    let links = Scenario::parse(folder.path().join("call.toml"), &text).unwrap().links;
    assert!(matches!([&links[0].varying, &links[1].varying], [Some(Varying::Recorded(..)), None]));
    assert_eq!(links[0].conditions.discipline, crate::edges::emulator::wire::Discipline::Codel);
}

#[test]
fn a_counted_name_stands_for_all_its_members_and_a_missing_key_for_everyone() {
    let subjects = |expectation: &str| {
        let crowd = "[[participant]]\nname = 'fan'\ncount = 2\nvideo = 'none'";
        let scenario = parse(&format!("{crowd}\n[[expect]]\nmin = 0\n{expectation}")).unwrap();
        let subjects = scenario.expectations[0].question.subjects.iter();
        subjects.map(|subject| scenario.label(*subject)).collect::<Vec<_>>()
    };
    assert_eq!(subjects("figure = 'fps'"), ["fan-1 sees ann", "fan-2 sees ann"]);
    assert_eq!(subjects("figure = 'heard_pct'\nviewer = 'fan-2'"), ["fan-2 hears ann", "fan-2 hears fan-1"]);
    assert_eq!(subjects("figure = 'loss_pct'\nlink = 'fan.down'"), ["fan-1.down", "fan-2.down"]);
    assert_eq!(
        subjects("figure = 'loss_pct'\nlink = ['ann', 'fan-1.up']"),
        ["ann.up", "ann.down", "fan-1.up"]
    );
}

#[test]
fn a_file_from_notepad_loads() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = format!("\u{FEFF}{}", START.replace("ann", "Zoë").replace('\n', "\r\n"));
    std::fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    assert_eq!(Scenario::load(&file).unwrap().people[0].name, "Zoë");
}

#[test]
fn the_manual_lists_every_figure() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/lab.md")).unwrap();
    let names = FIGURES.iter().map(|figure| figure.name);
    assert_eq!(names.filter(|name| !manual.contains(&format!("`{name}`"))).collect::<Vec<_>>(), [""; 0]);
}

proptest! {
    #[test]
    fn a_damaged_file_loads_or_is_refused_in_one_line(
        line in 0..20_usize,
        value in r#"-?[0-9]{1,20}|1e[0-9]{1,3}|inf|nan|true|\[\]|\{\}|"[a-z.\\n]{0,6}"|\PC{0,8}"#,
    ) {
        let whole = format!(
            "{START}count = 2\njoin = 1\nup.kbps.3 = 5\n[[event]]\nat = 1\nevery = 2\ndo = 'stall'\nlink = 'ann'\n\
             seconds = 1\n[[tcp]]\nlink = 'ann.up'\nflows = 2\n[[expect]]\nfigure = 'fps'\nfrom = 1\nmin = 1"
        );
        let mut lines: Vec<_> = whole.lines().map(str::to_owned).collect();
        lines[line] = format!("{} = {value}", lines[line].split(" = ").next().unwrap());
        if let Err(error) = Scenario::parse("call.toml", &lines.join("\n")) {
            let error = error.to_string();
            prop_assert!(error.starts_with("call.toml, line ") && !error.contains('\n'));
        }
    }
}
