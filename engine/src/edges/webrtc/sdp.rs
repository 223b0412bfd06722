//! What the edge reads and changes in SDP as text. str0m parses the rest.

use str0m::media::Mid;

use super::{Caller, OfferError};

/// The page needs 24. Each costs time for every packet.
const MAX_SECTIONS: usize = 32;
const MAX_SOURCE_LINES: usize = 8 * MAX_SECTIONS;

/// One audio or video section of an offer, in a codec that the relay takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Section {
    pub mid: Mid,
    pub is_video: bool,
    /// The caller sends on it. Otherwise it receives.
    pub is_sending: bool,
}

fn split(sdp: &str) -> impl Iterator<Item = &str> {
    sdp.split("\nm=").skip(1)
}

fn attributes<'a>(section: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    section.lines().filter_map(move |line| line.strip_prefix("a=")?.strip_prefix(name))
}

pub(super) fn sections(offer: &str, caller: Caller) -> Result<Vec<Section>, OfferError> {
    let malformed = |why: &str| OfferError::Malformed(why.to_owned());
    if split(offer).count() > MAX_SECTIONS {
        return Err(OfferError::Malformed(format!("it has more than {MAX_SECTIONS} sections")));
    }
    if offer.matches("\na=ssrc").count() > MAX_SOURCE_LINES {
        return Err(malformed("it names too many sources"));
    }
    let (mut usable, mut has_foreign_codec) = (Vec::new(), false);
    for section in split(offer).filter(|it| it.starts_with("audio ") || it.starts_with("video ")) {
        let is_video = section.starts_with("video ");
        let codec = if is_video { " av1/90000" } else { " opus/48000" };
        let mid = attributes(section, "mid:").next().filter(|mid| mid.is_ascii() && mid.len() <= 16);
        let mid = Mid::from(mid.ok_or_else(|| malformed("a section has no mid of up to 16 letters"))?);
        let has = |direction| attributes(section, direction).next().is_some();
        let is_sending = if caller == Caller::Page { has("sendonly") } else { caller == Caller::Whip };
        if has("inactive") || has(if is_sending { "recvonly" } else { "sendonly" }) {
            continue;
        }
        if attributes(section, "rtpmap:").any(|it| it.to_ascii_lowercase().contains(codec)) {
            usable.push(Section { mid, is_video, is_sending });
        } else {
            has_foreign_codec = true;
        }
    }
    // A tool's user would take sound without a picture for a fault of the relay's.
    if has_foreign_codec && (usable.is_empty() || caller != Caller::Page) {
        return Err(OfferError::NoCodec);
    }
    if usable.is_empty() {
        return Err(malformed("it has no audio or video section in a direction that this route takes"));
    }
    Ok(usable)
}

/// Without candidates, checks go only to where the caller's own came from. Simulcast is turned down too.
pub(super) fn without_candidates(offer: &str) -> String {
    const DROPPED: [&str; 4] = ["a=candidate:", "a=end-of-candidates", "a=rid:", "a=simulcast:"];
    let is_kept = |line: &&str| !DROPPED.iter().any(|start| line.starts_with(start));
    offer.lines().filter(is_kept).filter(|line| !line.is_empty()).flat_map(|line| [line, "\r\n"]).collect()
}

/// Puts each section for which `group` has a number in the `MediaStream` of that number. A browser keeps
/// the sound and the picture of one such stream in step.
pub(super) fn with_groups(answer: &str, group: impl Fn(Mid) -> Option<usize>) -> String {
    let mut text = answer.split("\nm=").next().unwrap_or_default().to_owned();
    for section in split(answer) {
        let number = attributes(section, "mid:").next().and_then(|mid| group(mid.into()));
        let stream = attributes(section, "msid:").next().and_then(|it| it.split(' ').next());
        text += "\nm=";
        text += &match number.zip(stream) {
            Some((number, stream)) => {
                section.replace(&format!("msid:{stream} "), &format!("msid:slot{number} "))
            }
            None => section.to_owned(),
        };
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn offer(video: &str, direction: &str) -> String {
        format!(
            "v=0\r\nm=audio 9 RTP 111\r\na=mid:0\r\na={direction}\r\na=rtpmap:111 OPUS/48000/2\r\n\
             a=candidate:1 1 udp 1 192.0.2.1 9 typ host\r\n\
             m=video 9 RTP 96\r\na=mid:1\r\na={direction}\r\na=rtpmap:96 {video}/90000\r\n"
        )
    }

    #[test]
    fn a_tool_needs_every_codec_and_the_page_only_one() {
        let count = |video, direction, caller| sections(&offer(video, direction), caller).map(|it| it.len());
        assert_eq!(count("AV1", "sendonly", Caller::Whip), Ok(2));
        assert_eq!(count("H264", "sendonly", Caller::Whip), Err(OfferError::NoCodec));
        assert_eq!(count("H264", "recvonly", Caller::Page), Ok(1));
        assert!(matches!(count("AV1", "sendonly", Caller::Whep), Err(OfferError::Malformed(_))));
        assert!(!without_candidates(&offer("AV1", "sendonly")).contains("192.0.2.1"));
    }

    proptest! {
        #[test]
        fn any_text_is_read_or_refused(text in "((m=audio |m=video |a=mid:|a=msid:|a=rtpmap:1 av1/90000|é|\\PC{0,20})\r?\n?){0,40}") {
            prop_assert!(sections(&text, Caller::Whip).unwrap_or_default().len() <= MAX_SECTIONS);
            prop_assert_eq!(with_groups(&text, |_| None), text);
        }
    }
}
