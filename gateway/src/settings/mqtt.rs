//! The settings under `mqtt`.

use std::path::PathBuf;

use super::Layers;

#[derive(Clone, Debug)]
pub struct MqttSettings {
    pub host: String,
    pub port: u16,
    pub is_secure: bool,
    pub name: String,
    pub format: MqttFormat,
    /// Globs.
    pub tags: Vec<String>,
    pub deadband: f64,
    /// How many changes may wait for the broker.
    pub buffer: usize,
    pub takes_writes: bool,
    /// A file with `user:password`.
    pub credentials: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    /// This gateway's certificate and its key.
    pub identity: Option<[PathBuf; 2]>,
}

#[derive(Clone, Debug)]
pub enum MqttFormat {
    Json,
    Sparkplug { group: String, primary_host: Option<String> },
}

/// One level of a topic.
fn level(text: &str) -> Result<String, &'static str> {
    let is_sound =
        (1..=100).contains(&text.len()) && !text.contains(|c: char| c.is_control() || "/+#".contains(c));
    is_sound.then(|| text.to_owned()).ok_or("a name without `/`, `+` or `#`")
}

fn broker(url: &str) -> Option<(bool, String, u16)> {
    let (is_secure, rest) = match url.trim_end_matches('/').split_once("://")? {
        ("mqtt" | "tcp", rest) => (false, rest),
        ("mqtts" | "ssl", rest) => (true, rest),
        _ => return None,
    };
    let (host, port) = rest
        .rsplit_once(':')
        .filter(|_| !rest.ends_with(']'))
        .unwrap_or((rest, if is_secure { "8883" } else { "1883" }));
    (!host.is_empty() && !host.contains(['@', '/', ' '])).then_some((
        is_secure,
        host.to_owned(),
        port.parse().ok()?,
    ))
}

impl Layers {
    pub(super) fn mqtt(&self) -> Result<Option<MqttSettings>, String> {
        if self.value("mqtt").is_none() {
            return Ok(None);
        } else if self.value("mqtt.url").is_none() || self.value("mqtt.name").is_none() {
            return Err(
                "`mqtt` needs a `url`, and a `name` that no other gateway on that broker has".to_owned()
            );
        }
        // The error does not repeat it, as it may hold a password.
        let found = self.get("mqtt.url", "", |url| Ok(broker(url)))?;
        let (is_secure, host, port) = found.ok_or("`mqtt.url` is such as mqtt://broker:1883 or mqtts://broker; a password goes in the file `mqtt.credentials`")?;
        let (ca, identity) = (self.path("mqtt.ca")?, self.pair("mqtt")?);
        if !is_secure && (ca.is_some() || identity.is_some()) {
            return Err("`mqtt.ca`, `cert` and `key` go with mqtts://".to_owned());
        }
        let is_sparkplug = self.get("mqtt.format", "json", |text| {
            ["json", "sparkplug"].contains(&text).then_some(text != "json").ok_or("json or sparkplug")
        })?;
        let primary_host =
            self.value("mqtt.primary_host").map(|_| self.get("mqtt.primary_host", "", level)).transpose()?;
        if !is_sparkplug && (primary_host.is_some() || self.value("mqtt.group").is_some()) {
            return Err("`mqtt.group` and `primary_host` go with `format: sparkplug`".to_owned());
        }
        Ok(Some(MqttSettings {
            host,
            port,
            is_secure,
            ca,
            identity,
            name: self.get("mqtt.name", "", level)?,
            format: if is_sparkplug {
                MqttFormat::Sparkplug { group: self.get("mqtt.group", "ferrule", level)?, primary_host }
            } else {
                MqttFormat::Json
            },
            tags: self.list("mqtt.tags", "*", |glob| Ok(glob.to_owned()))?,
            deadband: self.get("mqtt.deadband", "0", |text| {
                text.parse()
                    .ok()
                    .filter(|band| (0.0..f64::INFINITY).contains(band))
                    .ok_or("a number of 0 or more")
            })?,
            buffer: self.get("mqtt.buffer", "100000", |text| {
                text.parse()
                    .ok()
                    .filter(|count| (1..=10_000_000).contains(count))
                    .ok_or("a whole number from 1 to 10000000")
            })?,
            takes_writes: self
                .get("mqtt.writes", "false", |text| text.parse().map_err(|_| "true or false"))?,
            credentials: self.path("mqtt.credentials")?,
        }))
    }
}
