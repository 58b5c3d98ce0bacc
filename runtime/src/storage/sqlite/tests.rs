use super::*;
use crate::storage::conformance::check;

const SCOPE: &str = "shop/Shop";

#[tokio::test]
async fn it_is_a_journal() {
    let folder = tempfile::tempdir().unwrap();
    check(&*Sqlite::open(folder.path(), SCOPE).unwrap()).await;
    assert_eq!(live_instances(folder.path()), Ok(2));
    Sqlite::open(folder.path(), SCOPE).unwrap();
}
