//! Child processes that end when this one does, however it ends.

use std::io::{self, Write};
use std::process::{Child, Command, Stdio};

/// A line asks the group to stop. The end of input, which even `kill -9` of the parent brings, kills the group.
const KEEPER: &str = "trap '' HUP INT TERM; while read -r _; do kill -s TERM 0; done; kill -s KILL 0";

/// A process group, led by a shell that waits on a pipe from this process. It takes in the children's children too.
///
/// Without process groups there is no keeper, and only the direct children are ended.
pub(super) struct Group {
    keeper: Option<Child>,
}

impl Group {
    pub fn new() -> io::Result<Group> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", KEEPER]).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Group { keeper: cfg!(unix).then(|| spawn_in(0, &mut shell)).transpose()? })
    }

    pub fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        spawn_in(self.keeper.as_ref().map_or(0, Child::id), command)
    }

    /// Sends every member SIGTERM.
    pub fn terminate(&mut self) {
        if let Some(pipe) = self.keeper.as_mut().and_then(|keeper| keeper.stdin.as_mut()) {
            let _ = pipe.write_all(b"\n");
        }
    }

    /// Lets the remaining members live on: a build may start a server of its own, as sccache does.
    pub fn release(mut self) {
        if let Some(keeper) = &mut self.keeper {
            let _ = keeper.kill();
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // `wait` closes the pipe first.
        let _ = self.keeper.as_mut().map(Child::wait);
    }
}

/// `leader` is 0 for a new group.
#[cfg(unix)]
fn spawn_in(leader: u32, command: &mut Command) -> io::Result<Child> {
    std::os::unix::process::CommandExt::process_group(command, leader as i32).spawn()
}

#[cfg(not(unix))]
fn spawn_in(_leader: u32, command: &mut Command) -> io::Result<Child> {
    command.spawn()
}
