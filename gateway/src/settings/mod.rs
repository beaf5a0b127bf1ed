//! How this daemon runs: from a file, then `FERRULE_*` variables, then flags.

mod history;
mod mqtt;
mod rtu;

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use config::{Config, ConfigError, File, FileFormat, Map, Source, ValueKind};
use ipnet::IpNet;
use model::words::{hint, quoted};
use reader::text;
use serde::Deserialize;
use tracing_subscriber::EnvFilter;

pub use self::history::HistorySettings;
pub use self::mqtt::{MqttFormat, MqttSettings};
pub use self::rtu::{RtuSettings, SerialServer};

const LARGEST: usize = 1 << 20;

/// Every setting. The variable for `http.listen` is `FERRULE_HTTP__LISTEN`.
const KEYS: &[&str] = &[
    "http.listen",
    "http.hosts",
    "http.tokens",
    "http.tls.cert",
    "http.tls.key",
    "modbus.listen",
    "modbus.max_connections",
    "modbus.read",
    "modbus.write",
    "modbus.rtu.listen",
    "modbus.rtu.serial",
    "modbus.rtu.baud",
    "modbus.rtu.parity",
    "modbus.rtu.write",
    "modbus.rtu.echo",
    "mqtt.url",
    "mqtt.name",
    "mqtt.format",
    "mqtt.tags",
    "mqtt.deadband",
    "mqtt.buffer",
    "mqtt.writes",
    "mqtt.credentials",
    "mqtt.ca",
    "mqtt.cert",
    "mqtt.key",
    "mqtt.group",
    "mqtt.primary_host",
    "history",
    "history.tags",
    "history.keep",
    "history.max_size",
    "state_dir",
    "log",
];
/// For the commands that talk to a daemon.
const CLIENT_VARIABLES: [&str; 3] = ["URL", "TOKEN_FILE", "CA"];
/// Variables that are named after a flag.
const SHORT_VARIABLES: [(&str, &str); 2] = [("http", "http.listen"), ("modbus", "modbus.listen")];

#[derive(Debug)]
pub struct Settings {
    pub http: HttpSettings,
    pub modbus: ModbusSettings,
    pub mqtt: Option<MqttSettings>,
    pub history: Option<HistorySettings>,
    pub state_dir: Option<PathBuf>,
    pub log: EnvFilter,
    /// For the log, once there is one.
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// Names beside `localhost` under which a request without a token may write.
    pub hosts: Vec<String>,
    pub tokens: Vec<TokenFile>,
    /// The certificate chain and its key.
    pub tls: Option<[PathBuf; 2]>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenFile {
    pub name: String,
    pub role: Role,
    pub file: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Read,
    Write,
}

#[derive(Debug)]
pub struct ModbusSettings {
    pub listen: SocketAddr,
    pub max_connections: usize,
    pub read: Vec<IpNet>,
    /// These may read too.
    pub write: Vec<IpNet>,
    pub rtu: RtuSettings,
}

/// The layers, merged.
struct Layers {
    config: Config,
    /// The folder of the settings file.
    folder: PathBuf,
}

impl Settings {
    /// `flags` has the key and the value of each setting that the command line gives.
    pub fn load(
        file: Option<&Path>,
        variables: impl Iterator<Item = (String, String)>,
        flags: &[(&str, String)],
    ) -> Result<Self, String> {
        let mut warnings = Vec::new();
        let mut builder = Config::builder();
        if let Some(path) = file {
            builder =
                builder.add_source(read_file(path).map_err(|error| format!("{}: {error}", path.display()))?);
        }
        let variables = variables.filter_map(|(name, value)| {
            let key =
                variable_key(name.strip_prefix("FERRULE_").filter(|name| !CLIENT_VARIABLES.contains(name))?)
                    .map_err(|warning| warnings.push(warning))
                    .ok()?;
            Some((key, config::Value::new(Some(&name), value)))
        });
        let line = "the command line".to_owned();
        let flags = flags.iter().map(|(key, value)| (*key, config::Value::new(Some(&line), value.as_str())));
        let config = variables
            .chain(flags)
            .try_fold(builder, |builder, (key, value)| builder.set_override(key, value));
        let layers = Layers {
            config: config.and_then(|builder| builder.build()).map_err(|error| error.to_string())?,
            folder: file.and_then(Path::parent).unwrap_or(Path::new("")).to_owned(),
        };
        let tls = layers.pair("http.tls")?;
        Ok(Self {
            http: HttpSettings {
                listen: layers.get("http.listen", "127.0.0.1:8080", address)?,
                hosts: layers.list("http.hosts", "", |name| Ok(name.to_lowercase()))?,
                tokens: layers.tokens()?,
                tls,
            },
            modbus: ModbusSettings {
                listen: layers.get("modbus.listen", "127.0.0.1:5020", address)?,
                max_connections: layers.get("modbus.max_connections", "64", count)?,
                read: layers.list("modbus.read", "0.0.0.0/0, ::/0", network)?,
                write: layers.list("modbus.write", "127.0.0.0/8, ::1", network)?,
                rtu: layers.rtu()?,
            },
            mqtt: layers.mqtt()?,
            history: layers.history()?,
            state_dir: layers.path("state_dir")?,
            log: layers.get("log", "info", log_filter)?,
            warnings,
        })
    }
}

impl Layers {
    fn value(&self, key: &str) -> Option<config::Value> {
        let mut parts = key.split('.');
        let value =
            parts.try_fold(self.config.cache.clone(), |value, part| value.into_table().ok()?.remove(part))?;
        (value.kind != ValueKind::Nil).then_some(value)
    }

    /// Takes the value as text, since `config` would round 2.5 and read `true` as 1.
    fn get<T>(
        &self,
        key: &str,
        default: &str,
        parse: fn(&str) -> Result<T, &'static str>,
    ) -> Result<T, String> {
        single(key, self.value(key).unwrap_or_else(|| default.into()), parse)
    }

    /// A list, or text with commas as a variable has it.
    fn list<T>(
        &self,
        key: &str,
        default: &str,
        parse: fn(&str) -> Result<T, &'static str>,
    ) -> Result<Vec<T>, String> {
        let value = self.value(key).unwrap_or_else(|| default.into());
        let origin = value.origin().map(str::to_owned);
        let items = match value.kind {
            ValueKind::Array(items) => items,
            ValueKind::String(text) => text
                .split(',')
                .filter(|part| !part.trim().is_empty())
                .map(|part| config::Value::new(origin.as_ref(), part))
                .collect(),
            _ => vec![value],
        };
        items.into_iter().map(|item| single(key, item, parse)).collect()
    }

    /// The error does not repeat what was found, which may be a secret in the wrong place.
    fn tokens(&self) -> Result<Vec<TokenFile>, String> {
        let wrong = |_| {
            "`http.tokens` is a list such as `[{ name: scada, role: read, file: scada.token }]`, in the settings file; a role is read or write".to_owned()
        };
        let tokens =
            self.value("http.tokens").map_or(Ok(Vec::new()), Vec::<TokenFile>::deserialize).map_err(wrong)?;
        Ok(tokens
            .into_iter()
            .map(|token| TokenFile { file: self.folder.join(&token.file), ..token })
            .collect())
    }

    /// A certificate and its key.
    fn pair(&self, under: &str) -> Result<Option<[PathBuf; 2]>, String> {
        match (self.path(&format!("{under}.cert"))?, self.path(&format!("{under}.key"))?) {
            (Some(cert), Some(key)) => Ok(Some([cert, key])),
            (None, None) => Ok(None),
            _ => Err(format!("`{under}` needs both `cert` and `key`")),
        }
    }

    /// A path in the file is relative to the file.
    fn path(&self, key: &str) -> Result<Option<PathBuf>, String> {
        let path = self.get(key, "", |text| Ok(PathBuf::from(text)))?;
        let is_in_file = self.value(key).is_some_and(|value| value.origin().is_none());
        Ok((path != Path::new("")).then(|| if is_in_file { self.folder.join(path) } else { path }))
    }
}

fn single<T>(
    key: &str,
    value: config::Value,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<T, String> {
    let origin = value.origin().unwrap_or("the settings file").to_owned();
    let text =
        String::deserialize(value).map_err(|_| format!("`{key}` in {origin}: expected a single value"))?;
    parse(text.trim())
        .map_err(|wanted| format!("`{key}` in {origin}: expected {wanted}, found {}", quoted(&text)))
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "an address or a network, such as 192.168.1.20 or 10.0.0.0/24")
}

fn read_file(path: &Path) -> Result<File<config::FileSourceString, FileFormat>, String> {
    let bytes = text::read_limited(path, LARGEST).map_err(|error| format!("cannot read it: {error}"))?;
    parse(&text::decode(&bytes))
}

pub fn parse(text: &str) -> Result<File<config::FileSourceString, FileFormat>, String> {
    // `config` sets no limit on nesting or aliases.
    let options = serde_saphyr::options! { with_snippet: false, };
    serde_saphyr::from_str_with_options::<serde_json::Value>(text, options)
        .map_err(|error| error.to_string())?;
    let file = File::from_str(text, FileFormat::Yaml);
    check_keys("", file.collect().map_err(|error: ConfigError| error.to_string())?)?;
    Ok(file)
}

fn check_keys(prefix: &str, table: Map<String, config::Value>) -> Result<(), String> {
    for (name, value) in table {
        let key = format!("{prefix}{name}");
        let inner = format!("{key}.");
        match (KEYS.iter().find(|known| known.starts_with(&inner)), value.kind) {
            (Some(_), ValueKind::Table(table)) => check_keys(&inner, table)?,
            (Some(_), ValueKind::Nil) => {}
            (Some(example), _) if !KEYS.contains(&key.as_str()) => {
                return Err(format!("`{key}` holds keys, such as `{}`", &example[inner.len()..]));
            }
            _ if KEYS.contains(&key.as_str()) => {}
            _ => {
                let mut known: Vec<&str> =
                    KEYS.iter().filter_map(|key| key.strip_prefix(prefix)?.split('.').next()).collect();
                known.dedup();
                return Err(format!("unknown key {}; {}", quoted(&key), hint(&name, &known)));
            }
        }
    }
    Ok(())
}

/// An unknown variable is only a warning, as the environment is shared with other programs.
fn variable_key(name: &str) -> Result<&'static str, String> {
    let wanted = name.to_lowercase().replace("__", ".");
    let known = KEYS.iter().map(|key| (*key, *key)).chain(SHORT_VARIABLES);
    known.clone().find(|(name, _)| *name == wanted).map(|(_, key)| key).ok_or_else(|| {
        let fix = model::words::closest(&wanted, known.map(|(name, _)| name));
        let fix = fix.map(|key| format!("; did you mean FERRULE_{}?", key.to_uppercase().replace('.', "__")));
        format!("FERRULE_{name} is no setting, and is ignored{}", fix.unwrap_or_default())
    })
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let first = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    first.ok_or("an address and a port, such as 127.0.0.1:8080 or 0.0.0.0:502")
}

fn count(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|count| (1..=10_000).contains(count)).ok_or("a whole number from 1 to 10000")
}

fn log_filter(text: &str) -> Result<EnvFilter, &'static str> {
    // To the filter, a misspelt level is the name of a module, and it would silence the log.
    let is_sound =
        |part: &str| part.contains('=') || part.parse::<tracing::level_filters::LevelFilter>().is_ok();
    let filter = EnvFilter::try_new(text).ok().filter(|_| text.split(',').all(is_sound));
    filter.ok_or("error, warn, info, debug or trace")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(file: &str, variables: &[(&str, &str)], flags: &[(&str, String)]) -> Result<Settings, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ferrule.yaml");
        std::fs::write(&path, file).unwrap();
        let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string()));
        Settings::load(Some(&path), variables, flags)
            .map_err(|error| error.replace(folder.path().to_str().unwrap(), ""))
    }

    #[test]
    fn flags_beat_variables_and_variables_beat_the_file() {
        let file = "http: { listen: '127.0.0.1:1' }\nmodbus: { listen: '127.0.0.1:1', max_connections: 7 }\nstate_dir: state";
        let variables = [
            ("FERRULE_HTTP", "127.0.0.1:2"),
            ("FERRULE_MODBUS__LISTEN", "127.0.0.1:2"),
            ("FERRULE_LOK", "x"),
        ];
        let settings = load(file, &variables, &[("http.listen", "127.0.0.1:3".into())]).unwrap();
        assert_eq!(
            (settings.http.listen.port(), settings.modbus.listen.port(), settings.modbus.max_connections),
            (3, 2, 7)
        );
        assert!(settings.state_dir.unwrap().is_absolute());
        assert_eq!(
            settings.warnings,
            ["FERRULE_LOK is no setting, and is ignored; did you mean FERRULE_LOG?"]
        );
        assert_eq!(
            load("# nothing\n", &[("FERRULE_STATE_DIR", "here")], &[]).unwrap().state_dir,
            Some("here".into())
        );
    }

    #[test]
    fn nothing_is_rounded_coerced_or_passed_over() {
        for (file, error) in [
            ("modbus: { max_connections: 2.5 }", "expected a whole number from 1 to 10000, found `2.5`"),
            ("modbus: { max_connections: true }", "found `true`"),
            (
                "modbus: { listen: 502 }",
                "`modbus.listen` in the settings file: expected an address and a port",
            ),
            ("modbus: { lisen: x }", "/ferrule.yaml: unknown key `modbus.lisen`; did you mean listen?"),
            ("http: 127.0.0.1:80", "`http` holds keys, such as `listen`"),
            ("modbus: { write: [10.0.0.0/33] }", "expected an address or a network"),
            ("modbus: { rtu: /dev/ttyS0 }", "`modbus.rtu` holds keys"),
            ("modbus: { rtu: { listen: '127.0.0.1:1', write: true } }", "`modbus.write` says who may write"),
            ("modbus: { rtu: { baud: 9600 } }", "`modbus.rtu.baud` needs `modbus.rtu.serial`"),
            ("modbus: { rtu: { serial: a, baud: 19.200 } }", "such as 19200"),
            ("modbus: { rtu: { serial: a, parity: 8E1 } }", "expected even, odd or none"),
            ("modbus: { rtu: { serial: a, write: 1 } }", "expected true or false"),
            ("http: { tls: { cert: a.pem } }", "needs both"),
            ("http: { tokens: [{ name: a, role: admin, file: a }] }", "a role is read or write"),
            ("mqtt: { name: a }", "`mqtt` needs a `url`"),
            ("mqtt: { url: 'mqtt://me:secret@host', name: a }", "`mqtt.url` is such as mqtt://broker:1883"),
            ("mqtt: { url: 'mqtt://host', name: a/b }", "expected a name without"),
            ("mqtt: { url: 'mqtt://host', name: a, ca: a.pem }", "go with mqtts://"),
            ("history: of", "expected off, or keys"),
            ("history: { max_size: 200 }", "expected a size of at least 500kB"),
            ("history: { keep: 30 }", "such as 30days"),
            ("log: inof", "expected error, warn, info, debug or trace"),
            ("log: info\nlog: warn", "duplicate"),
        ] {
            let found = load(file, &[], &[]).unwrap_err();
            assert!(found.contains(error), "{found}");
        }
    }
}
