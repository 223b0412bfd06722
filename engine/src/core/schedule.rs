//! The schedule, from top to bottom.
//!
//! A `tick` line runs every 20 ms, and all decisions are made there. A `wake` line runs on the tick and
//! also between ticks, when packets arrive, a codec finishes or an alarm rings, and only moves media
//! along. A job runs on the tick, with one of its variants.
//!
//! Each line names the [`Part`] that it belongs to, and `roles.rs` says which parts a node has.
//! `tactus-lab schedule` prints the result.

use bevy_app::App;
use tactus_components::Job;
use tactus_systems::allocate::{self, measured};
use tactus_systems::classify::{self, headroom};
use tactus_systems::direct::{self, per_listener, per_participant, weakest_link};
use tactus_systems::estimate::{self, cwnd_remb, gcc};
use tactus_systems::layers::{self, fitted, fixed};
use tactus_systems::meeting::{self, rulings, status};
use tactus_systems::police::{self, enforce};
use tactus_systems::probe::{self, clusters, padding};
use tactus_systems::protect::{self, adaptive};
use tactus_systems::repair::{self, deadline, rtt_gate};
use tactus_systems::roster::{announce, handover, mirror};
use tactus_systems::{audio, encode, feedback, forward, pace, play, route, sync};

use super::builder::Builder;
use super::parts::Part::{self, *};
use super::steps::Step;
#[cfg(feature = "codecs")]
use crate::edges::client::recording;
use crate::edges::client::{
    audio as sound, chat, encryption, meeting as own, observe, publish, video_in, video_out,
};
#[cfg(feature = "cluster")]
use crate::edges::cluster::{self, destinations, drain, splits, tree, trunks};
use crate::edges::codec::set::ENCODERS;
#[cfg(feature = "browsers")]
use crate::edges::webrtc;
use crate::edges::{capture, corrections, net, session, threads};

/// Gives `app` the schedule of a node that has `parts`.
#[rustfmt::skip]
pub(crate) fn build(app: &mut App, parts: &[Part]) {
    let mut s = Builder::new(app, parts);

    // Receive.
    s.step(Step::Connect)
        .wake(Threads, threads::steer_packets)
        .wake(Links, (route::ring_alarms, net::collect_tunnels));
    #[cfg(feature = "browsers")]
    s.step(Step::ReceiveRtp)
        .wake(Browsers, webrtc::receive_rtp)
        .tick(Browsers, (webrtc::answer_offers, webrtc::tend_links, webrtc::read_messages));
    s.step(Step::ReceiveQuic)
        .wake(Links, net::receive_packets)
        .tick(Links, net::poll_connections);
    s.step(Step::Admit)
        .tick(Door, (net::accept_connections, session::admit_clients, session::renew_passes))
        .tick(Door, session::refuse_silent_callers)
        .tick(Threads, (net::recount_connections, threads::tell_load))
        .tick(Dialer, (session::begin_move, session::follow_link, session::finish_move))
        .tick(Dialer, (session::dial, sync::follow_session_clock));
    #[cfg(feature = "cluster")]
    s.step(Step::Cluster)
        .tick(Cluster, cluster::now_and_then((cluster::follow_system_clock, cluster::exchange_news)))
        .tick(Cluster, cluster::now_and_then((destinations::tell_clients, destinations::list_referrals)))
        .tick(Cluster, cluster::now_and_then((trunks::open, trunks::close, splits::watch_trunks)))
        .tick(Cluster, cluster::now_and_then(tree::ping_branches))
        .tick(Cluster, (trunks::greet, trunks::keep_alive, tree::exchange_branches, tree::follow_tree))
        .tick(Cluster, (drain::ask_clients_to_move, drain::close_vacated_links, drain::await_moves));
    s.step(Step::Moderate)
        .tick(Dialer, own::follow_host)
        .tick(Rooms, rulings::hear_rulings)
        .tick(Door, (meeting::enforce::vouch_for_clients, meeting::enforce::eject_clients))
        .tick(Rooms, rulings::announce_rulings);
    s.step(Step::Roster)
        .tick(Rooms, (mirror::mirror_rosters, meeting::enforce::mark_participants))
        .tick(Door, (status::judge_clients, meeting::enforce::tell_older_clients))
        .tick(Meeting, (own::heed_silencing, chat::send_chat, chat::read_chat))
        .tick(Rooms, (announce::announce_muting, announce::announce_status, mirror::remove_empty_rooms))
        .tick(Publishing, (publish::heed_policing, publish::publish_audio, publish::publish_video))
        .tick(Publishing, publish::drop_ended_sources)
        .tick(Video, (video_in::receive_new_streams, play::size_tiles))
        .tick(Encryption, encryption::derive_keys);
    s.step(Step::Route)
        .wake(Rooms, handover::take_over)
        .wake(Captures, capture::note_arrivals)
        .wake(Links, route::route_datagrams)
        .tick(Policing, police::watch_new_streams);
    s.step(Step::Throttle)
        .wake(Policing, police::throttle)
        .wake(Door, meeting::enforce::drop_silenced_sound);
    s.step(Step::Assemble)
        .wake(Sfu, (repair::assemble_video, repair::assemble_audio));

    // Capture and encode.
    s.job(Job::Encode, Video)
        .encoders(ENCODERS)
        .after(video_out::start_encoders);
    s.job(Job::Layers, Video)
        .before(layers::list_watchers)
        .variant("fitted", fitted::fit_to_viewers, &[fitted::MAX_LAYERS])
        .variant("fixed", fixed::follow_ladder, &[])
        .after((layers::steady_declaration, layers::adopt_plans));
    s.step(Step::EncodeVideo)
        .tick(Video, video_out::rewind_sources)
        .wake(Video, (video_out::capture, video_out::encode));
    s.step(Step::EncodeAudio)
        .tick(Sound, (sound::attach_codecs, sound::record, audio::send_audio));
    s.step(Step::Packetize)
        .wake(Encryption, encryption::seal_frames)
        .wake(Publishing, (audio::packetize_audio, encode::packetize));

    // Estimate the bandwidth (BWE).
    s.job(Job::Estimate, Bandwidth)
        .before(estimate::assume_plain_path)
        .variant("gcc", gcc::estimate, &[gcc::tuning::BACKOFF, gcc::tuning::GROWTH, gcc::tuning::THRESHOLD])
        .variant("cwnd-remb", cwnd_remb::estimate, &[cwnd_remb::HALF_LIFE])
        .after((estimate::hold_inherited, estimate::guard_estimates));
    #[cfg(feature = "browsers")]
    s.step(Step::Adopt)
        .tick(Browsers, (webrtc::adopt_estimates, webrtc::abandon_repairs, webrtc::allow_probes));
    s.step(Step::Note)
        .tick(Captures, capture::note_estimates);
    s.job(Job::Probe, Bandwidth)
        .before(probe::measure_clusters)
        .variant("clusters", clusters::probe, &[clusters::GAIN, clusters::PAUSE, clusters::HEADROOM])
        .variant("padding", padding::probe, &[padding::CALM, padding::MAX_EXTRA])
        .variant("off", probe::off, &[])
        .after(probe::send_probes);

    // Classify quality, and police.
    s.step(Step::Sample)
        .tick(Quality, (direct::enrol_newcomers, direct::judge_host, direct::hear_peers, classify::report_uplink));
    s.job(Job::Classify, Quality)
        .before((classify::hear_uplinks, classify::sample_links))
        .variant("headroom", headroom::classify, &[headroom::STEP_UP_MARGIN, headroom::PATIENCE])
        .variant("table", classify::table::classify, &[classify::table::STREAK, classify::table::HOLD])
        .after((classify::check_classes, direct::signal_stability));
    s.step(Step::Score)
        .tick(Policing, police::score_streams);
    s.job(Job::Police, Policing)
        .before(police::gather_offences)
        .variant("enforce", enforce::police, &[enforce::CEILING, enforce::PATIENCE])
        .variant("observe", police::observe::police, &[])
        .after((police::check_sanctions, police::impose_limits, police::close_streams));

    // Give and apply directives.
    s.job(Job::Direct, Quality)
        .before(direct::gather_classes)
        .variant("per-listener", per_listener::direct, &[per_listener::NOTICE, per_listener::COPY_MARGIN])
        .variant("weakest-link", weakest_link::direct, &[weakest_link::NOTICE])
        .variant("per-participant", per_participant::direct, &[per_participant::NOTICE])
        .after(direct::check_grants);
    s.step(Step::Negotiate)
        .tick(Quality, (direct::negotiate, direct::pick_copies, direct::tell_clients))
        .tick(Quality, (direct::follow_own_judgement, direct::follow_judges, direct::apply_orders));

    // Share each link among its streams.
    s.step(Step::Rank)
        .tick(Sfu, (forward::detect_speech, forward::rank_speakers, allocate::price_layers))
        .tick(Shedding, allocate::follow_workload);
    s.job(Job::Allocate, Sfu)
        .before((allocate::gather_claims, capture::note_claims))
        .variant("measured", measured::share_by_weight, &[measured::PINNED, measured::SCREEN, measured::SPEAKER])
        .variant("table", allocate::table::allocate_by_table, &[allocate::table::SCALE])
        .after((capture::note_shares, allocate::grant_claims));
    s.step(Step::Demand)
        .tick(Sfu, (allocate::gather_viewers, direct::gather_listeners))
        .tick(Sfu, (allocate::tell_senders, allocate::tell_receivers, allocate::drop_backlogs))
        .tick(Rooms, handover::tend_standbys)
        .tick(Quality, classify::want_room_for_audio);

    // Repair loss, by NACK and by FEC.
    s.job(Job::Repair, Sfu)
        .before(repair::gather_gaps)
        .variant("deadline", deadline::nack_until_deadline, &[deadline::DEADLINE, deadline::PARITY_WAIT])
        .variant("rtt-gate", rtt_gate::nack_on_short_paths, &[rtt_gate::FRAMES, rtt_gate::RATE])
        .after(repair::send_nacks);
    s.job(Job::Protect, Sfu)
        .before(protect::measure_loss)
        .variant("adaptive", adaptive::protect_against_random_loss, &[adaptive::DEVIATIONS, adaptive::MAX_RATIO])
        .variant("off", protect::off, &[])
        .after(protect::apply_protection);
    s.step(Step::Evict)
        .tick(Sfu, (protect::rest_decoders, repair::evict_sent_packets, repair::abandon_frames))
        .tick(Sfu, (repair::collect_requests, repair::pass_on_requests));

    // Forward SVC layers, and send.
    s.step(Step::Forward)
        .wake(Sfu, (forward::meter_streams, forward::forward_video, forward::forward_audio));
    s.step(Step::Report)
        .tick(Bandwidth, (feedback::limit_to_playout, feedback::limit_to_load, feedback::write_reports));
    s.step(Step::Pace)
        .wake(Bandwidth, pace::pace)
        .wake(Captures, capture::note_departures);
    s.step(Step::Transmit)
        .tick(Links, (net::write_control, net::repeat_farewells))
        .wake(Links, net::transmit);
    #[cfg(feature = "browsers")]
    s.step(Step::TransmitRtp)
        .tick(Browsers, webrtc::write_messages)
        .wake(Browsers, webrtc::transmit_rtp);

    // Play.
    s.step(Step::Decrypt)
        .wake(Encryption, encryption::open_video)
        .tick(Encryption, encryption::open_audio);
    s.step(Step::PlayAudio)
        .tick(Sound, (audio::buffer_audio, sound::ask_speaker, audio::play_audio, sound::feed_speaker));
    s.step(Step::PlayVideo)
        .wake(Video, video_in::play_video)
        .tick(Video, (play::report_needs, video_in::measure_playout));
    s.step(Step::Observe)
        .tick(Rooms, corrections::tell_of_corrections)
        .tick(Statistics, (observe::note_presence, observe::count_sound))
        .wake(Statistics, observe::count_pictures);
    #[cfg(feature = "codecs")]
    s.step(Step::Record)
        .tick(Recording, recording::record_sound)
        .wake(Recording, recording::record_pictures)
        .tick(Recording, recording::tend_recording);
    s.step(Step::Capture)
        .tick(Captures, (capture::finish_ticks, capture::follow_links));
    s.step(Step::Clear)
        .wake(Links, route::clear_awake)
        .tick(Links, (route::clear_control, net::remove_drained, net::tunnel::tend_tunnels))
        .tick(Bandwidth, feedback::clear_deliveries);
}
