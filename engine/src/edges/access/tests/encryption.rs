//! Calls that the relay cannot read.

use std::time::Duration;

use tactus_components::MediaKind;

use super::*;
use crate::{Command, Secret};

#[test]
#[cfg(feature = "aom")]
fn what_the_relay_forwards_decodes_only_if_the_link_has_no_secret() {
    use tactus_components::{Control, Demand, LayerId};

    use crate::edges::codec::set::VideoCodecs;
    use crate::edges::device::{Captured, Footage, VideoSource};

    /// The test pattern in virtual time.
    struct Pattern(Box<dyn Footage>, Option<u64>);
    impl VideoSource for Pattern {
        fn poll(&mut self, now: crate::Time, _: &std::task::Waker) -> Option<Captured> {
            let number = now.as_micros() / self.0.period().as_micros() as u64;
            let is_new = self.1.replace(number) != Some(number);
            is_new.then(|| Captured { picture: self.0.frame(number).unwrap(), age: Duration::ZERO })
        }
    }

    // Base frames that dav1d makes a picture of, and whole base frames in all.
    let decodable = |encrypted| {
        let (mut rig, relay) = limited(|_| {});
        let link = rig.invite(relay, encrypted);
        let tap = super::puppet::Puppet::new(&mut rig).join(&mut rig, &link, "tap");
        rig.client_with(link, "ann", broadband(), |options| {
            options.camera = Some(Box::new(Pattern(crate::TestPattern::camera_footage(0), None)));
            options.microphone = None;
            options.extensions = vec![std::sync::Arc::new(|app| {
                app.insert_resource(VideoCodecs { inline: true, ..VideoCodecs::default() });
            })];
        });
        rig.wait(1.0, |rig| !tap.publications(rig).is_empty());
        let stream = tap.publications(&mut rig)[0].stream;
        tap.say(
            &mut rig,
            Control::Demand { stream, demand: Demand { layer: Some(LayerId::BASE), ..Demand::default() } },
        );
        rig.run(0.6);

        let mut decoder = (VideoCodecs::default().decoder)(1280 * 720).unwrap();
        let (mut frame, mut frames, mut pictures) = (Vec::new(), 0, 0);
        for (_, packet) in &tap.heard(&mut rig).media {
            frame.extend_from_slice(&packet.payload);
            if packet.fragment.as_ref().unwrap().is_end {
                frames += 1;
                pictures += usize::from(decoder.decode(&std::mem::take(&mut frame)).is_ok());
            }
        }
        assert!(frames >= 5, "only {frames} frames were forwarded");
        (pictures, frames)
    };
    let (pictures, frames) = decodable(false);
    assert_eq!(pictures, frames);
    assert_eq!(decodable(true).0, 0);
}

#[test]
fn the_relay_holds_no_frame_of_sound_or_video_that_the_sender_coded() {
    use std::sync::{Arc, Mutex};

    use bytes::Bytes;
    use tactus_components::{Arrived, Frames, Inbound};

    use crate::core::steps::{AddSteps, Step};

    // Of the payloads that reach the relay, how many begin as a coded frame does, and how many there are.
    let recognisable = |encrypted| {
        let [coded, held] = [(); 2].map(|()| Arc::new(Mutex::new(Vec::<Bytes>::new())));
        #[derive(Resource)]
        struct Seen(Arc<Mutex<Vec<Bytes>>>);
        fn note_coded(seen: Res<Seen>, streams: Query<&Frames, Without<Inbound>>) {
            seen.0
                .lock()
                .unwrap()
                .extend(streams.iter().flat_map(|it| &it.0).map(|frame| frame.data.clone()));
        }
        fn note_held(seen: Res<Seen>, streams: Query<&Arrived>) {
            let packets = streams.iter().flat_map(|it| &it.0).map(|arrival| &arrival.packet);
            let starts = packets.filter(|packet| packet.fragment.as_ref().is_none_or(|it| it.index == 0));
            seen.0.lock().unwrap().extend(starts.map(|packet| packet.payload.clone()));
        }

        let mut rig = Rig::new(1);
        let relay = rig.relay_with({
            let held = held.clone();
            move |options| {
                let held = held.clone();
                options.extensions.push(Arc::new(move |app| {
                    app.insert_resource(Seen(held.clone())).on_wake(Step::Throttle, note_held);
                }));
            }
        });
        let link = rig.invite(relay, encrypted);
        rig.client_with(link.clone(), "bob", broadband(), no_sources);
        rig.client_with(link, "ann", broadband(), {
            let coded = coded.clone();
            move |options| {
                let coded = coded.clone();
                options.extensions.push(Arc::new(move |app| {
                    app.insert_resource(Seen(coded.clone())).on_wake(Step::EncodeAudio, note_coded);
                }));
            }
        });
        rig.run(3.0);
        let (coded, held) = (coded.lock().unwrap(), held.lock().unwrap());
        let shows =
            |payload: &Bytes, frame: &Bytes| payload.windows(8).take(8).any(|part| frame.starts_with(part));
        let held: Vec<_> = held.iter().filter(|payload| payload.len() >= 8).collect();
        assert!(held.len() > 150, "only {} frames arrived", held.len());
        (held.iter().filter(|payload| coded.iter().any(|frame| shows(payload, frame))).count(), held.len())
    };
    let (recognised, frames) = recognisable(false);
    assert_eq!(recognised, frames);
    assert_eq!(recognisable(true).0, 0);
}

#[test]
fn an_encrypted_call_survives_loss_reordering_layer_switches_a_late_join_and_a_reconnect() {
    let (mut rig, relay) = limited(|_| {});
    let rough = Conditions { loss: 0.03, reorder: 0.03, jitter: Duration::from_millis(5), ..broadband() };
    let [ann, bob] = ["ann", "bob"].map(|name| rig.client(relay, name, rough));
    rig.wait(15.0, |rig| rig.height(bob, "ann") == 720);
    assert!(rig.view(bob).encrypted);

    let participant = rig.remote(bob, "ann").unwrap().id;
    for height in [180, 720, 360, 720] {
        rig.command(bob, Command::Show { participant, kind: MediaKind::Camera, height, pinned: false });
        rig.wait(10.0, |rig| rig.height(bob, "ann") == height);
        rig.run(1.0);
    }
    let late = rig.client(relay, "late", rough);
    rig.wait(1.5, |rig| rig.height(late, "ann") > 0);

    let old_keys = key_infos(&mut rig, relay);
    let back = rig.now() + Duration::from_secs(6);
    (rig.uplink(ann).out_until, rig.downlink(ann).out_until) = (back, back);
    rig.wait(6.0, |rig| rig.view(ann).connection == Connection::Reconnecting);
    rig.wait(6.0, |rig| rig.view(ann).connection == Connection::Connected);
    rig.wait(2.0, |rig| rig.height(bob, "ann") > 0 && rig.height(ann, "bob") > 0);
    assert_eq!(key_infos(&mut rig, relay).iter().filter(|key| !old_keys.contains(key)).count(), 2);

    for client in [ann, bob, late] {
        assert_eq!(dropped(&mut rig, client, DropReason::Unauthentic), 0);
        assert!(rig.view(client).remotes.iter().all(|remote| !remote.wrong_secret));
    }
}

fn key_infos(rig: &mut Rig, relay: HostId) -> Vec<String> {
    let world = rig.world(relay);
    world
        .query::<&tactus_components::Stream>()
        .iter(world)
        .map(|stream| stream.key_info.clone().unwrap())
        .collect()
}

#[test]
fn another_secret_or_none_is_said_so_and_never_played() {
    let (mut rig, relay) = limited(|_| {});
    let plain = rig.invite(relay, false);
    let links = [rig.invite(relay, true), plain.clone().with_secret(Secret::from_bytes([1; 32])), plain];
    let clients = links.map(|link| rig.client_with(link, "someone", broadband(), |_| {}));
    rig.run(3.0);
    for client in clients {
        let remotes = rig.view(client).remotes;
        assert_eq!(remotes.len(), 2);
        for remote in remotes {
            assert!(remote.wrong_secret && remote.camera.is_none_or(|camera| camera.picture.is_none()));
            assert_eq!(remote.audio_buffer, Duration::ZERO);
        }
    }
}
