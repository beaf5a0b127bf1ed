//! What a reload would do, worked out beside the plant.

use std::path::PathBuf;
use std::sync::Arc;

use engine::Move;
use model::{Mode, Plan};
use reader::Source;
use tokio::task::spawn_blocking;

use super::buses::Kept;
use super::changes::{self, Change};
use super::handle::Handle;
use crate::driver::Setups;
use crate::profile::{self, Loaded};

/// What a profile is compared with.
#[derive(Clone, Default)]
pub(super) struct Running {
    pub revision: u64,
    pub plan: Arc<Plan>,
    pub setups: Setups,
    pub folder: PathBuf,
}

impl Running {
    pub fn changes_to(&self, loaded: &Loaded) -> (Vec<Change>, Kept) {
        let kept = Kept::between(&self.plan, &self.setups, &loaded.plan, &loaded.setups);
        (changes::between(&self.plan, &loaded.plan, &kept), kept)
    }
}

pub struct Forecast {
    pub revision: u64,
    pub changes: Vec<Change>,
    pub moves: Vec<Move>,
    pub warnings: Vec<String>,
}

/// `source` is taken as if it were in the folder of the profile that runs.
pub(super) async fn of(
    source: Source,
    mode: Mode,
    running: Running,
    plant: &Handle,
) -> Result<Forecast, String> {
    let folder = running.folder.clone();
    let loaded =
        aside(move || profile::load(&source.moved_to(&folder), mode).map_err(|faulty| faulty.to_string()))
            .await?;
    let fork = plant.fork().await.map_err(|refusal| refusal.message)?;
    if !Arc::ptr_eq(fork.plan(), &running.plan) {
        return Err("the profile has been reloaded meanwhile; ask again".to_owned());
    }
    aside(move || {
        let (changes, kept) = running.changes_to(&loaded);
        let moves = fork.forecast(&Arc::new(loaded.plan), &kept.leaving(&running.plan));
        Ok(Forecast {
            revision: running.revision,
            changes,
            moves,
            warnings: loaded.warnings.iter().map(ToString::to_string).collect(),
        })
    })
    .await
}

async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    let outcome = spawn_blocking(|| crate::panics::caught(work)).await.ok().flatten();
    outcome.unwrap_or_else(|| {
        Err("a fault in Ferrule keeps it from working this out; its log has the place".to_owned())
    })
}
