//! Runs all roles in one process, on free ports, with a player that records its scenes.

#![cfg(test)]

use std::sync::mpsc::{Receiver, Sender, channel};

use system::player::{Context, Player, Result, types::Scene};
use system::{System, decoder, json, library, player, portal};

struct Recorder(Sender<String>);

impl Player for Recorder {
    async fn show(&self, _context: &Context, scene: Scene) -> Result<()> {
        Ok(self.0.send(format!("{} {}", scene.picture, scene.sound))?)
    }
}

async fn cinema() -> (System, Receiver<String>) {
    let (screen, shown) = channel();
    let services = [
        player::service(Recorder(screen)),
        portal::service(portal::Logic::default()),
        library::service(library::Logic::default()),
        decoder::service(decoder::Logic::default()),
    ];
    (System::start(services).await.unwrap(), shown)
}

#[tokio::test]
async fn every_scene_is_shown_once_in_order_with_its_own_sound() {
    let (cinema, shown) = cinema().await;
    let ticket = json!({"title": "epic", "paid": true});
    assert_eq!(cinema.call("watch", ticket).await.unwrap(), 2000);
    let scenes = (0..2000).map(|n| format!("[epic picture {n}] ♪ epic sound {n}"));
    assert!(shown.try_iter().eq(scenes));
}

#[tokio::test]
async fn nothing_is_shown_without_a_ticket_or_a_film() {
    let (cinema, shown) = cinema().await;
    let unpaid = json!({"title": "trailer", "paid": false});
    assert_eq!(cinema.call("watch", unpaid).await.unwrap(), json!(null));
    let unknown = json!({"title": "sequel", "paid": true});
    let error = cinema.call("watch", unknown).await.unwrap_err();
    assert_eq!(error.status, 500);
    assert_eq!(error.problem["role"], "Library");
    assert_eq!(shown.try_iter().count(), 0);
}
