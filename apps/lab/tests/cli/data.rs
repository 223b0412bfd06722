use std::fs;

use serde_json::Value;

use crate::simulate::{CALL, folder, lab};

#[test]
fn a_sweep_gives_the_same_figures_as_json_and_as_csv() {
    let folder = folder(&CALL.replace("seconds = 3", "seconds = 2"));
    let sweep = "compare call.toml --job ESTIMATE --seeds 2 --forward TICK --sweep gcc:backoff=0.7,0.9";
    let json: Value = serde_json::from_str(&lab(&folder, &format!("{sweep} --json")).1).unwrap();
    let (variant, csv) = (&json["variants"][1], lab(&folder, &format!("{sweep} --csv")).1);
    assert_eq!((&variant["variant"], json["variants"].get(2)), (&"gcc:backoff=0.9".into(), None));
    let latency =
        variant["figures"].as_array().unwrap().iter().find(|it| it["figure"] == "latency_ms").unwrap();
    let row = csv.lines().find(|row| row.starts_with("call,gcc:backoff=0.9,latency_ms,")).unwrap();
    let cells: Vec<f64> = row.rsplit(',').take(5).map(|it| it.parse().unwrap()).collect();
    let numbers =
        [&latency["max"], &latency["min"], &latency["ci95"][1], &latency["ci95"][0], &latency["mean"]];
    assert!(
        cells.iter().zip(numbers).all(|(cell, number)| (cell - number.as_f64().unwrap()).abs() < 1e-6),
        "{row}"
    );
    assert!(lab(&folder, &format!("{sweep},2")).2.contains("takes a number from 0.5 to 0.99"));
}

#[test]
fn the_rows_and_the_qlog_have_the_packets_that_the_figures_count() {
    let folder = folder(CALL);
    let json: Value =
        serde_json::from_str(&lab(&folder, "run call.toml --json --packets rows.csv --qlog .").1).unwrap();
    let [rows, qlog] =
        ["rows.csv", "1-p-1.sqlog"].map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
    let up: Vec<_> = rows.lines().filter(|row| row.contains(",p-1.up,")).collect();
    let lost = 100.0 * up.iter().filter(|row| row.contains(",lost,")).count() as f64 / up.len() as f64;
    let figures = json["figures"].as_object().unwrap().values().find_map(|it| it.get("p-1.up")).unwrap();
    assert!(lost > 0.0 && (lost - figures["loss_pct"].as_f64().unwrap()).abs() < 0.1, "{lost}");

    let events: Vec<Value> =
        qlog.split('\u{1e}').skip(2).map(|it| serde_json::from_str(it).unwrap()).collect();
    assert!(events.is_sorted_by_key(|it| it["time"].as_f64()));
    assert_eq!(events.iter().filter(|it| it["name"] == "transport:datagrams_sent").count(), up.len());
}
