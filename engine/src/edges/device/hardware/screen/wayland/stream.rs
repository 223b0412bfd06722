//! Takes a desktop's pictures from PipeWire.

use std::cell::Cell;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use pipewire::buffer::Buffer;
use pipewire::context::ContextRc;
use pipewire::keys;
use pipewire::loop_::Timeout;
use pipewire::main_loop::MainLoopRc;
use pipewire::properties::properties;
use pipewire::spa::buffer::ChunkFlags;
use pipewire::spa::buffer::meta::MetaVideoCrop;
use pipewire::spa::param::ParamType;
use pipewire::spa::param::video::VideoInfoRaw;
use pipewire::spa::pod::Pod;
use pipewire::spa::utils::Direction;
use pipewire::stream::{StreamFlags, StreamListener, StreamRc, StreamState};

use super::{STOPPED, formats};
use crate::edges::device::hardware::convert::Raster;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::screen::shot::Shot;

const FAILED: Fault = Fault::Final("The desktop's pictures can't be read, so sharing has stopped.");

/// Its callbacks run only inside [`Self::newest_within`].
pub(super) struct Stream {
    // It must be dropped before the stream.
    _listener: StreamListener<VideoInfoRaw>,
    stream: StreamRc,
    main_loop: MainLoopRc,
    newest: Rc<Cell<Option<(Shot, Instant)>>>,
}

impl Stream {
    pub fn connect(remote: OwnedFd, node: u32) -> Result<Self, pipewire::Error> {
        pipewire::init();
        let main_loop = MainLoopRc::new(None)?;
        let core = ContextRc::new(&main_loop, None)?.connect_fd_rc(remote, None)?;
        let purpose = properties! { *keys::MEDIA_TYPE => "Video", *keys::MEDIA_CATEGORY => "Capture", *keys::MEDIA_ROLE => "Screen" };
        let stream = StreamRc::new(core, "Tactus", purpose)?;
        let newest = Rc::new(Cell::new(None));
        let taken = Rc::clone(&newest);
        let listener = stream
            .add_local_listener_with_user_data(VideoInfoRaw::default())
            .param_changed(|stream, format, id, param| {
                if id == ParamType::Format.as_raw() && param.is_some_and(|param| format.parse(param).is_ok())
                {
                    stream.update_params(&mut pods(&[formats::buffers(), formats::crop()])).ok();
                }
            })
            .process(move |stream, format| {
                while let Some(mut buffer) = stream.dequeue_buffer() {
                    if let Some(shot) = read(&mut buffer, format) {
                        taken.set(Some((shot, Instant::now())));
                    }
                }
            })
            .register()?;
        // When the node goes, no other may take its place.
        let flags = StreamFlags::AUTOCONNECT | StreamFlags::DONT_RECONNECT | StreamFlags::MAP_BUFFERS;
        stream.connect(Direction::Input, Some(node), flags, &mut pods(&[formats::accepted()]))?;
        Ok(Self { _listener: listener, stream, main_loop, newest })
    }

    /// Listens for all of `period`. The shot comes with when it was taken.
    pub fn newest_within(&self, period: Duration) -> Result<Option<(Shot, Instant)>, Fault> {
        let until = Instant::now() + period;
        // PipeWire waits in whole milliseconds.
        while let Some(left) = until.checked_duration_since(Instant::now()).filter(|it| it.as_millis() > 0) {
            self.main_loop.loop_().iterate(Timeout::Finite(left));
        }
        match self.stream.state() {
            StreamState::Unconnected => Err(STOPPED),
            StreamState::Error(cause) => {
                tracing::warn!("PipeWire's stream failed: {cause:?}");
                Err(FAILED)
            }
            _ => Ok(self.newest.take()),
        }
    }
}

fn pods(serialised: &[Vec<u8>]) -> Vec<&Pod> {
    serialised.iter().filter_map(|bytes| Pod::from_bytes(bytes)).collect()
}

/// `None` for a buffer that holds no picture.
fn read(buffer: &mut Buffer, format: &VideoInfoRaw) -> Option<Shot> {
    let crop = buffer.find_meta::<MetaVideoCrop>().map(MetaVideoCrop::meta_region).filter(|it| it.is_valid());
    let crop = crop.map(|it| {
        [it.position().x.max(0) as u32, it.position().y.max(0) as u32, it.size().width, it.size().height]
    });
    let data = buffer.datas_mut().first_mut()?;
    let chunk = data.chunk();
    if chunk.size() == 0 || chunk.flags().contains(ChunkFlags::CORRUPTED) {
        return None;
    }
    let (offset, stride, size) = (chunk.offset() as usize, chunk.stride().try_into().ok()?, format.size());
    let frame = Raster { bytes: data.data()?.get(offset..)?, width: size.width, height: size.height, stride };
    formats::read(frame, formats::channels(format.format()), crop)
}
