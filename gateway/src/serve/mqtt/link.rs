//! One connection to the broker.

use rumqttc::v5::mqttbytes::v5::{Filter, LastWill, Packet, PubAckReason, Publish, SubscribeReasonCode};
use rumqttc::v5::{AsyncClient, Event, EventLoop, MqttOptions};
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::Instant;

use super::Message;

/// Messages from the broker that may wait. Beyond that they are dropped.
const INBOX: usize = 4096;

#[derive(Default)]
struct Progress {
    /// How many subscriptions the broker has answered.
    answers: u64,
    /// Why the connection has ended.
    end: Option<String>,
}

pub(super) struct Link {
    client: AsyncClient,
    inbox: mpsc::Receiver<(Instant, Publish)>,
    progress: watch::Receiver<Progress>,
    task: JoinHandle<()>,
    asked: u64,
    commands: Vec<Filter>,
}

impl Link {
    pub async fn open(
        mut options: MqttOptions,
        will: &Message,
        filters: Vec<Filter>,
    ) -> Result<Self, String> {
        options.set_last_will(LastWill::new(&will.topic, will.payload.clone(), will.qos, will.retain, None));
        let ((client, events), (sender, inbox), (teller, progress)) =
            (AsyncClient::new(options, 64), mpsc::channel(INBOX), watch::channel(Progress::default()));
        let task = spawn_local(async move {
            let end = pump(events, sender, &teller).await;
            teller.send_modify(|progress| progress.end = Some(end));
        });
        let mut link = Self { client, inbox, progress, task, asked: 0, commands: filters[..1].to_vec() };
        link.subscribe(filters).await.map(|()| link)
    }

    async fn subscribe(&mut self, filters: Vec<Filter>) -> Result<(), String> {
        self.asked += 1;
        // A client whose connection has ended fails, and the wait below says why.
        let _ = self.client.subscribe_many(filters).await;
        let _ =
            self.progress.wait_for(|progress| progress.answers >= self.asked || progress.end.is_some()).await;
        self.progress.borrow().end.clone().map_or(Ok(()), Err)
    }

    /// Returns once the broker has them all. Sparkplug's messages have no acknowledgement, so a subscription that
    /// changes nothing follows them, and its answer stands for one.
    pub async fn send(&mut self, messages: Vec<Message>) -> Result<(), String> {
        for Message { topic, payload, qos, retain } in messages {
            let _ = self.client.publish(topic, qos, retain, payload).await;
        }
        self.subscribe(self.commands.clone()).await
    }

    /// With the instant at which it came.
    pub async fn receive(&mut self) -> Result<(Instant, Publish), String> {
        self.inbox.recv().await.ok_or_else(|| self.progress.borrow().end.clone().unwrap_or_default())
    }
}

/// It sends no DISCONNECT, so the last will always follows. Sparkplug allows only "disconnect with will message",
/// which rumqttc cannot send.
impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Returns why the connection has ended.
async fn pump(
    mut events: EventLoop,
    inbox: mpsc::Sender<(Instant, Publish)>,
    progress: &watch::Sender<Progress>,
) -> String {
    loop {
        match events.poll().await {
            Ok(Event::Incoming(Packet::Publish(message))) => drop(inbox.try_send((Instant::now(), message))),
            Ok(Event::Incoming(Packet::SubAck(answer))) => match answer
                .return_codes
                .iter()
                .find(|code| !matches!(code, SubscribeReasonCode::Success(_)))
            {
                Some(code) => return format!("it refuses a subscription ({code:?}); check its access rules"),
                None => progress.send_modify(|progress| progress.answers += 1),
            },
            Ok(Event::Incoming(Packet::PubAck(answer)))
                if !matches!(answer.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers) =>
            {
                return format!("it refuses a message ({:?}); check its access rules", answer.reason);
            }
            Ok(_) => {}
            Err(error) => return error.to_string(),
        }
    }
}
