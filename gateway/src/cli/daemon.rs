//! What `run` and `demo` share: the start, the servers and the stop.

use std::io::IsTerminal;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;

use futures_util::future::OptionFuture;
use model::{EventCode, Mode};
use reader::Source;
use tokio::signal::unix::{SignalKind, signal};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;

use crate::command::{Failure, Outcome};
use crate::events::Events;
use crate::metrics::OtherCounts;
use crate::recorder::History;
use crate::runtime::{Handle, Reloader, StateDir};
use crate::settings::Settings;
use crate::{serve, systemd};

#[derive(clap::Args)]
pub struct Flags {
    /// Where to serve REST [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Where to serve Modbus-TCP [default: 127.0.0.1:5020]
    #[arg(long, value_name = "ADDR")]
    modbus: Option<String>,
    /// Where to keep retained values, the history and the profiles that have run
    #[arg(long, value_name = "DIR")]
    state_dir: Option<String>,
    /// A YAML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Flags {
    fn settings(&self) -> Result<Settings, String> {
        let flags =
            [("http.listen", &self.http), ("modbus.listen", &self.modbus), ("state_dir", &self.state_dir)];
        let given: Vec<_> =
            flags.into_iter().filter_map(|(key, value)| Some((key, value.clone()?))).collect();
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
        Settings::load(self.config.as_deref(), variables, &given)
    }
}

pub enum Job {
    Profile { path: PathBuf, mode: Mode },
    Demo(Source),
}

impl Job {
    fn mode(&self) -> Mode {
        if let Self::Profile { mode, .. } = self { *mode } else { Mode::Simulated }
    }

    /// Made-up values must never become a real plant's retained ones.
    fn subfolder(&self) -> &'static str {
        match self {
            Self::Profile { mode: Mode::Real, .. } => "",
            Self::Profile { mode: Mode::Simulated | Mode::Tested, .. } => "simulated",
            Self::Profile { mode: Mode::Shadow(_), .. } => "shadow",
            Self::Demo(_) => "demo",
        }
    }
}

pub struct Serving {
    pub plant: Handle,
    pub url: String,
    pub modbus: SocketAddr,
}

/// Runs until SIGTERM or SIGINT. `ready` is called once both servers listen.
pub(super) fn run(flags: &Flags, job: Job, ready: impl FnOnce(Serving)) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(flags, job, ready));
    runtime.shutdown_background();
    outcome
}

async fn serve(flags: &Flags, job: Job, ready: impl FnOnce(Serving)) -> Outcome {
    // First of all, as SIGHUP would otherwise end the process.
    let hangup = signal(SignalKind::hangup())?;
    let mut settings = flags.settings()?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let _log = start_log(settings.log);
    for warning in &settings.warnings {
        tracing::warn!("{}", model::words::printable(warning));
    }

    // Before any bus is touched: a second gateway started by mistake must not drive the first one's outputs.
    let (http, modbus) = (
        listen("REST", "--http", settings.http.listen)?,
        listen("Modbus-TCP", "--modbus", settings.modbus.listen)?,
    );
    let rtu =
        settings.modbus.rtu.listen.map(|at| listen("RTU over TCP", "`modbus.rtu.listen`", at)).transpose()?;
    let access = serve::http::Access::load(&settings.http)?;
    let broker = settings.mqtt.map(serve::mqtt::Broker::load).transpose()?;
    let state = settings.state_dir.map(|folder| StateDir::open(&folder.join(job.subfolder()))).transpose()?;
    let events = Events::default();
    let history = match settings.history {
        Some(settings) => Some(History::start(settings, state.clone(), events.clone()).await?),
        None => None,
    };
    let plant =
        crate::runtime::start(state.as_ref(), job.mode(), events, history.as_ref().map(History::feed))
            .await?;
    if let Some(history) = &history {
        tokio::spawn(history.clone().attend(plant.clone()));
    }
    let is_shadow = job.mode().is_shadow();
    if is_shadow {
        tracing::info!(
            "this is a shadow run: nothing is sent, and `ferrule shadow` shows how the logic differs"
        );
    }
    let profile = match job {
        Job::Profile { path, mode } => Reloader::follow(&path, mode, plant.clone(), state, hangup).await,
        Job::Demo(source) => Reloader::fixed(source, plant.clone(), hangup).await,
    };
    let profile = profile.map_err(Failure::faulty)?;

    let serving = Serving {
        plant: plant.clone(),
        url: format!("{}://{}", access.scheme(), http.local_addr()?),
        modbus: modbus.local_addr()?,
    };
    let mqtt = broker.map(|broker| broker.start(plant.clone())).transpose()?;
    if let Some(rtu) = &rtu {
        tracing::info!("serving Modbus RTU over TCP on {}", rtu.local_addr()?);
    }
    if is_shadow && settings.modbus.rtu.serial.take().is_some() {
        tracing::warn!("`modbus.rtu.serial` is not served, as a shadow run sends nothing on a serial line");
    }
    let modbus = serve::modbus::start(modbus, rtu, plant.clone(), settings.modbus)?;
    let counts = OtherCounts {
        modbus: modbus.counts,
        modbus_clients: modbus.clients,
        mqtt: mqtt.as_ref().map(|mqtt| mqtt.counts.clone()),
    };
    tokio::spawn(serve::http::serve(
        tokio::net::TcpListener::from_std(http)?,
        access,
        plant.clone(),
        profile.clone(),
        history.clone(),
        counts,
    ));
    tracing::info!("serving REST on {} and Modbus-TCP on {}", serving.url, serving.modbus);
    tokio::spawn(systemd::attend(plant.clone(), profile));
    ready(serving);

    tokio::select! {
    _ = terminate.recv() => {}
    _ = interrupt.recv() => {}
    }
    systemd::stopping();
    tracing::info!(
        "stopping: {}",
        if is_shadow { "the old master keeps its outputs" } else { "outputs go to their safe values" }
    );
    let stopped = plant.stop().await;
    plant.events.add(EventCode::Stopped.of("gateway", "stopped, as it was told to"));
    tokio::join!(
        OptionFuture::from(mqtt.map(|mqtt| mqtt.stop())),
        OptionFuture::from(history.as_ref().map(History::stop))
    );
    Ok(stopped
        .map_err(|owed| format!("stopped without making all outputs safe; check the machine. {owed}"))?)
}

fn listen(what: &str, flag: &str, address: SocketAddr) -> Result<TcpListener, String> {
    let listener =
        TcpListener::bind(address).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
    listener.map_err(|error| {
        format!("cannot serve {what} on {address}: {error}; choose another address with {flag}")
    })
}

/// Lines go through a thread of their own, and are dropped rather than let a stuck reader stall a bus.
fn start_log(filter: EnvFilter) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(4096).thread_name("log").finish(std::io::stderr());
    let is_coloured = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(writer)
        .with_target(false)
        .with_ansi(is_coloured);
    if systemd::logs_to_journal() {
        log.event_format(systemd::JournalFormat).init()
    } else {
        log.init()
    }
    guard
}
