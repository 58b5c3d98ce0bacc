//! The player's screen, which here is its log.

use service::runtime::tracing::info;
use service::*;

#[derive(Default)]
pub struct Logic {}

impl Player for Logic {
    async fn show(&self, _context: &Context, scene: types::Scene) -> Result<()> {
        info!("{} {}", scene.picture, scene.sound);
        Ok(())
    }
}
