//! Runs work whose cost a sender controls on other threads, so that it holds up no other connection.

use std::{sync::Arc, sync::LazyLock, time::Duration};

use tokio::{sync::Semaphore, task::spawn_blocking, time::timeout};

/// The largest job of each lane, in bytes. A lane runs one job at a time, in their order. So small messages never
/// wait behind large ones, and no message waits for ever.
const LANE_SIZES: [usize; 3] = [32 << 10, 256 << 10, usize::MAX];

static LANES: LazyLock<[Arc<Semaphore>; 3]> =
    LazyLock::new(|| LANE_SIZES.map(|_| Arc::new(Semaphore::new(1))));

/// Why a message, or a part of it, could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadError {
    Busy,
    Panicked,
    TooDeep,
}

impl ReadError {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Busy => "too many other messages were waiting",
            Self::Panicked => "the parser failed",
            Self::TooDeep => "its parts are nested too deeply",
        }
    }
}

/// Runs `work` on `size` bytes, if its turn comes within `max_wait`.
pub async fn run<T: Send + 'static>(
    size: usize,
    max_wait: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ReadError> {
    let lane = &LANES[LANE_SIZES.partition_point(|&largest| largest < size)];
    let Ok(Ok(turn)) = timeout(max_wait, lane.clone().acquire_owned()).await else {
        return Err(ReadError::Busy);
    };
    let job = spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    job.await.map_err(|_| ReadError::Panicked)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn a_large_job_holds_up_only_other_large_ones() {
        const LARGE: usize = 1 << 20;
        let (release, released) = mpsc::channel::<()>();
        let blocker = run(LARGE, Duration::MAX, move || released.recv().is_ok());
        let others = async {
            assert_eq!(run(100, Duration::MAX, || 1).await, Ok(1));
            assert_eq!(run(LARGE, Duration::ZERO, || 2).await, Err(ReadError::Busy));
            release.send(()).unwrap();
        };
        assert_eq!(tokio::join!(biased; blocker, others).0, Ok(true));
    }
}
