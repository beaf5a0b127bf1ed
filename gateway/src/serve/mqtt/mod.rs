//! Publishes tags to an MQTT broker, as JSON or as Sparkplug B, on a thread of its own.

mod json;
mod link;
mod outbox;
mod payload;
mod session;
mod sparkplug;

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use model::Value;
use reader::text;
use rumqttc::v5::MqttOptions;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Publish, RetainForwardRule};
use rumqttc::{NetworkOptions, TlsConfiguration, Transport};
use tokio::sync::{oneshot, watch};
use tokio::task::{LocalSet, spawn_local};

use self::outbox::{Change, Outbox, Snapshot};
use self::session::Session;
#[cfg(test)]
pub use self::session::prepare_write;
use crate::metrics::MqttCounts;
use crate::runtime::Handle;
use crate::settings::{MqttFormat, MqttSettings};
use crate::tls;

/// The broker sends the last will after one and a half times this.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const LARGEST_MESSAGE: u32 = 1 << 20;
const GOODBYE_TIME: Duration = Duration::from_secs(2);

#[derive(Debug)]
struct Message {
    topic: String,
    payload: Vec<u8>,
    qos: QoS,
    retain: bool,
}

/// What a message from the broker calls for.
#[derive(Debug)]
enum Demand {
    /// The tags by name, or why the message is not carried out.
    Write(Result<Vec<(String, Value)>, String>),
    Send(Message),
    Announce,
    /// The primary host has gone, so the session ends.
    Leave,
}

/// One way to put tags into messages.
trait Dialect {
    /// Prepares for the next connection that succeeds. Returns its last will.
    fn open(&mut self) -> Message;

    /// The first is that for commands.
    fn filters(&self) -> Vec<Filter>;

    /// False while it waits for its primary host.
    fn may_speak(&self) -> bool {
        true
    }

    /// What goes before the changes that have waited.
    fn begin(&mut self, now: &Snapshot) -> Vec<Message>;

    /// What goes after them: the present values.
    fn finish(&mut self, now: &Snapshot) -> Vec<Message>;

    fn changes(&mut self, now: &Snapshot, changes: &[Change], have_waited: bool) -> Vec<Message>;

    fn receive(&mut self, now: &Snapshot, message: &Publish) -> Option<Demand>;

    fn goodbye(&mut self, now: &Snapshot) -> Vec<Message>;
}

/// The broker passes the retain flag on as it was sent, so that a retained command is known even when it is new.
fn commands(topic: String) -> Filter {
    Filter {
        preserve_retain: true,
        retain_forward_rule: RetainForwardRule::Never,
        ..Filter::new(topic, QoS::AtLeastOnce)
    }
}

const RETAINED: &str = "it is retained, and a retained command is never carried out";

/// The settings, with their files read. It has no `Debug`, so that the password can reach no log.
pub struct Broker {
    settings: MqttSettings,
    options: MqttOptions,
}

pub struct Running {
    pub counts: Arc<MqttCounts>,
    stopping: watch::Sender<bool>,
    stopped: oneshot::Receiver<()>,
}

impl Broker {
    pub fn load(settings: MqttSettings) -> Result<Self, String> {
        let group =
            if let MqttFormat::Sparkplug { group, .. } = &settings.format { group } else { "ferrule" };
        let (mut options, mut network) = (
            MqttOptions::new(format!("{group}-{}", settings.name), &settings.host, settings.port),
            NetworkOptions::new(),
        );
        network.set_tcp_nodelay(true);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_clean_start(true)
            .set_max_packet_size(Some(LARGEST_MESSAGE))
            .set_network_options(network);
        if let Some(path) = &settings.credentials {
            let secret = text::read_secret(path).map_err(|cause| format!("`mqtt.credentials`: {cause}"))?;
            let (user, password) = secret
                .split_once(':')
                .ok_or_else(|| format!("`mqtt.credentials`: {} must hold user:password", path.display()))?;
            options.set_credentials(user, password);
        }
        if settings.is_secure {
            let config = tls::client(settings.ca.as_deref(), settings.identity.as_ref())
                .map_err(|cause| format!("`mqtt`: {cause}"))?;
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(config)));
        }
        Ok(Self { settings, options })
    }

    pub fn start(self, plant: Handle) -> io::Result<Running> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (counts, (stopping, stop), (done, stopped)) =
            (Arc::<MqttCounts>::default(), watch::channel(false), oneshot::channel());
        let theirs = counts.clone();
        let serve = async move || {
            let dialect: Box<dyn Dialect> = match &self.settings.format {
                MqttFormat::Json => Box::new(json::Json::new(&self.settings.name)),
                MqttFormat::Sparkplug { group, primary_host } => {
                    Box::new(sparkplug::Sparkplug::new(group, &self.settings.name, primary_host.as_deref()))
                }
            };
            let outbox = Rc::new(Outbox::new(&self.settings, plant.live(), theirs.clone()));
            spawn_local(outbox.clone().follow(plant.changes()));
            Session::new(self, dialect, outbox, plant, theirs).run(stop).await;
            let _ = done.send(());
        };
        std::thread::Builder::new()
            .name("mqtt".to_owned())
            .spawn(move || LocalSet::new().block_on(&runtime, serve()))?;
        Ok(Running { counts, stopping, stopped })
    }
}

impl Running {
    /// Says goodbye to the broker. If that is not done soon, the last will says it.
    pub async fn stop(self) {
        self.stopping.send_replace(true);
        let _ = tokio::time::timeout(GOODBYE_TIME, self.stopped).await;
    }
}
