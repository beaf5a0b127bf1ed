//! Starts the binary in a folder of its own, on ports that the kernel picks.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::client::{Modbus, Rest};

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let until = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < until, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Clone)]
pub struct Folder(Arc<TempDir>);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(Arc::new(TempDir::new().unwrap()));
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// `arguments` are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ferrule"));
        command.args(arguments.split(' ')).current_dir(self.0.path()).env_clear().stdin(Stdio::null());
        command
    }

    /// Runs a command to its end. Returns its exit code, its standard output and its standard error.
    pub fn run(&self, arguments: &str) -> (i32, String, String) {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        Process::new(self.command(arguments))
    }

    pub fn start(&self, arguments: &str) -> Daemon {
        Daemon::new(self, self.spawn(&format!("{arguments} {ANY_PORTS}")))
    }
}

pub const ANY_PORTS: &str = "--http 127.0.0.1:0 --modbus 127.0.0.1:0";

pub struct Process {
    child: Child,
    /// Standard output and standard error together.
    log: Arc<Mutex<String>>,
}

impl Process {
    pub fn new(mut command: Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let log = Arc::new(Mutex::new(String::new()));
        let (lines, theirs) = (BufReader::new(reader).lines(), log.clone());
        std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *theirs.lock().unwrap() += &(line + "\n"))
        });
        Self { child, log }
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// The rest of the first line that has `words`.
    #[track_caller]
    pub fn wait_for_log(&self, words: &str) -> String {
        wait_for(words, || self.log().contains(words));
        self.log().split_once(words).unwrap().1.lines().next().unwrap().to_owned()
    }

    /// How many entries it has in a folder of `/proc`, such as `fd` or `task`.
    pub fn count(&self, folder: &str) -> usize {
        std::fs::read_dir(format!("/proc/{}/{folder}", self.child.id())).unwrap().count()
    }

    /// Its wake-ups plus its milliseconds of CPU time. A busy loop raises one or the other.
    pub fn activity(&self) -> u64 {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap().flatten();
        let of = |task: std::fs::DirEntry| {
            let (status, stat) = (
                std::fs::read_to_string(task.path().join("status")).ok()?,
                std::fs::read_to_string(task.path().join("stat")).ok()?,
            );
            let sleeps: u64 = status
                .lines()
                .find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))?
                .trim()
                .parse()
                .ok()?;
            Some(
                sleeps
                    + 10 * stat
                        .rsplit(") ")
                        .next()?
                        .split(' ')
                        .skip(11)
                        .take(2)
                        .flat_map(str::parse::<u64>)
                        .sum::<u64>(),
            )
        };
        tasks.filter_map(of).sum()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

pub struct Daemon {
    pub process: Process,
    pub folder: Folder,
    pub rest: Rest,
    pub modbus_address: String,
}

impl Daemon {
    pub fn new(folder: &Folder, process: Process) -> Self {
        let addresses = process.wait_for_log("serving REST on ");
        let (url, modbus) = addresses.split_once(" and Modbus-TCP on ").unwrap();
        Self { process, folder: folder.clone(), rest: Rest::new(url), modbus_address: modbus.to_owned() }
    }

    /// Runs `profile` as `plant.yaml`, and waits until all its devices are online.
    pub fn simulate(profile: &str) -> Self {
        Folder::with(&[("plant.yaml", profile)]).start("run plant.yaml --simulate").online()
    }

    pub fn online(self) -> Self {
        wait_for("all devices", || self.rest.list("devices").iter().all(|device| device["online"] == true));
        self
    }

    pub fn modbus(&self) -> Modbus {
        Modbus::connect(&self.modbus_address)
    }
}
