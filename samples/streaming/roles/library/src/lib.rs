//! The films. Their packets are made up, where a real library would read a file.

use service::types::Bytes;
use service::*;

#[derive(Default)]
pub struct Logic {}

impl Library for Logic {
    async fn read(&self, _: &Context, title: String, scene: i64) -> Result<Option<(Bytes, Bytes)>> {
        let length = match title.as_str() {
            "trailer" => 3,
            "epic" => 2000,
            _ => return Err(format!("there is no film called {title:?}").into()),
        };
        let packet = |track| format!("{title} {track} {scene}").into_bytes().into();
        Ok((scene < length).then(|| (packet("sound"), packet("picture"))))
    }
}
