//! A variant of `encode`: libaom behind a filter that takes a dim camera's noise out, so that no bits
//! are spent on it.

mod common;

use std::sync::Arc;

use tactus_engine::world::{App, CodecError, CodedPicture, EncodeRequest, VideoEncoder};
use tactus_engine::{AddEncoder, AddParameter, Job, Parameter, Picture};

/// A sample that is within this of the last picture's has not moved, and differs only by noise.
const NOISE: Parameter = Parameter::new(Job::Encode, "denoised", "noise", 6.0, 0.0..=32.0);

struct Denoised {
    encoder: Box<dyn VideoEncoder>,
    noise: u8,
    last: Arc<Picture>,
}

impl VideoEncoder for Denoised {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        if request.is_screen {
            return self.encoder.encode(request);
        }
        let mut picture = Picture::clone(&request.picture);
        if (picture.width, picture.height) == (self.last.width, self.last.height) {
            for (sample, last) in picture.data.iter_mut().zip(&self.last.data) {
                if sample.abs_diff(*last) <= self.noise {
                    *sample = sample.midpoint(*last);
                }
            }
        }
        self.last = Arc::new(picture);
        let mut request = request.clone();
        request.picture = Arc::clone(&self.last);
        self.encoder.encode(&request)
    }
}

pub fn extend(app: &mut App) {
    app.add_encoder("denoised", |setup| {
        let (encoder, noise) = (setup.built_in("aom")?, setup.value(&NOISE) as u8);
        Ok(Box::new(Denoised { encoder, noise, last: Arc::default() }))
    })
    .add_parameter(NOISE);
}

fn main() -> common::Result {
    common::main(Job::Encode, "denoised", "loss-5", extend)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tactus_engine::world::{LayerSpecs, Timestamp};

    use super::*;

    struct Spy(mpsc::Sender<Vec<u8>>);

    impl VideoEncoder for Spy {
        fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
            self.0.send(request.picture.data.clone()).map(|()| None).map_err(|_| CodecError::new("gone"))
        }
    }

    #[test]
    fn noise_is_halved_and_motion_is_left_alone() -> common::Result {
        let (spy, given) = mpsc::channel();
        let mut encoder = Denoised { encoder: Box::new(Spy(spy)), noise: 6, last: Arc::default() };
        for data in [[100, 100], [104, 150]] {
            let picture = Picture { width: 2, height: 1, data: data.into(), ..Picture::default() };
            encoder.encode(&EncodeRequest::new(picture.into(), Timestamp::default(), LayerSpecs::new()))?;
        }
        assert_eq!(given.try_iter().last(), Some(vec![102, 150]));
        Ok(())
    }

    #[test]
    fn it_runs_in_the_lab() -> common::Result {
        assert_eq!(common::lab("direct", "encode=denoised", extend)?.failures(), [""; 0]);
        Ok(())
    }

    #[test]
    fn it_runs_in_a_real_call() -> common::Result {
        common::call("encode=denoised:noise=4", extend).map(drop)
    }
}
