//! Tells a screen reader what others would notice at a glance.

use std::collections::{BTreeMap, VecDeque};

use eframe::egui::{Rect, Role, Ui};
use tactus_engine::{Connection, ParticipantId, View};

use super::access::{announce, describe_as, region};
use super::words;

/// Of a larger burst, only the end is said.
const KEPT: usize = 5;

#[derive(Default)]
pub struct News {
    latest: VecDeque<String>,
    /// Numbers them, so that the same words are said again.
    forgotten: usize,
    present: BTreeMap<ParticipantId, String>,
    last_message: u64,
}

impl News {
    pub fn gather(&mut self, view: &View) {
        let new = view.chat.partition_point(|message| message.number <= self.last_message);
        for message in &view.chat[new..] {
            self.last_message = message.number;
            if !message.is_own {
                self.push(format!(
                    "{} wrote: {}",
                    words::name(&message.name),
                    words::paragraph(&message.text)
                ));
            }
        }
        // Nobody is known while reconnecting, which is not to say that they left.
        if view.connection != Connection::Connected {
            return;
        }
        let mut before = std::mem::take(&mut self.present);
        for remote in &view.remotes {
            let name = before.remove(&remote.id).unwrap_or_else(|| {
                let name = words::name(&remote.name);
                self.push(format!("{name} is here"));
                name
            });
            self.present.insert(remote.id, name);
        }
        for name in before.values() {
            self.push(format!("{name} left"));
        }
    }

    fn push(&mut self, words: String) {
        self.latest.push_back(words);
        if self.latest.len() > KEPT {
            self.latest.pop_front();
            self.forgotten += 1;
        }
    }

    pub fn show(&self, ui: &mut Ui) {
        let nowhere = Rect::from_pos(ui.max_rect().min);
        let ui = region(ui, nowhere, Role::Log, "Announcements");
        for (number, words) in (self.forgotten..).zip(&self.latest) {
            announce(&describe_as(&ui, ui.make_persistent_id(number), nowhere, Role::Label, words));
        }
    }
}
