//! A call with no window and no speakers.

mod input;

use std::thread;
use std::time::Duration;

use anyhow::Result;
use tactus_engine::{AudioDevices, ClientOptions, Connection};

use crate::args::CallArgs;
use crate::demo::{self, Table};
use crate::session::{Destination, Session, account_name};
use crate::sources::{Audio, Share, Video};
use crate::stop::Stop;
use crate::terminal::plain;

/// The longest that a failure or a signal goes unnoticed.
const POLL: Duration = Duration::from_millis(50);

pub fn run(destination: Destination, mut args: CallArgs, port_mapping: bool, stop: &Stop) -> Result<()> {
    if matches!(destination, Destination::Demo) {
        args.seconds.get_or_insert(demo::LENGTH);
        args.name.get_or_insert_with(|| "You".to_owned());
        if !args.headless {
            args.video.get_or_insert(Video::Test);
            args.audio.get_or_insert(Audio::Test);
        }
    }
    let mut session = Session::start(destination, options(&args, port_mapping)?, &args, stop)?;
    let mut table = session.demo.as_ref().map(|_| Table::introduce());
    let lines = args.chat.then(input::lines).transpose()?;
    while !stop.is_requested()
        && !matches!(session.call.view().connection, Connection::Left | Connection::Failed(_))
    {
        if let Some((table, demo)) = table.as_mut().zip(session.demo.as_mut()) {
            demo.arrange_tiles();
            table.update(&session.call.view(), demo);
        }
        let view = session.call.view();
        let line = lines
            .as_ref()
            .filter(|_| view.connection == Connection::Connected)
            .and_then(|it| it.try_recv().ok());
        match line.map(|line| input::command(&line, &view)) {
            Some(Ok(command)) => session.call.command(command),
            Some(Err(mistake)) => tracing::warn!("{}", plain(&mistake)),
            None => {}
        }
        thread::sleep(POLL);
    }
    session.finish()?;
    table.map_or(Ok(()), Table::summarise)
}

fn options(args: &CallArgs, port_mapping: bool) -> Result<ClientOptions> {
    let mut options = ClientOptions::default();
    options.port_mapping = port_mapping;
    options.name = args.name.clone().unwrap_or_else(account_name);
    options.camera = args.video.as_ref().unwrap_or(&Video::None).open(&options.name)?;
    options.screen = args.screen.as_ref().unwrap_or(&Share::None).open()?;
    options.microphone =
        args.audio.as_ref().unwrap_or(&Audio::None).open(&options.name, &AudioDevices::new())?;
    Ok(options)
}
