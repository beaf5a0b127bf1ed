//! Certificates and keys from PEM files.

use std::path::Path;
use std::sync::Arc;

use reader::text;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

const LARGEST: usize = 1 << 20;
const SYSTEM_CERTIFICATES: &str = "/etc/ssl/certs/ca-certificates.crt";

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is a small part of the build that aws-lc would be"
)]
pub fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn read(path: &Path) -> Result<String, String> {
    text::read_limited(path, LARGEST)
        .map(|bytes| text::decode(&bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let chain = CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect::<Result<Vec<_>, _>>();
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| format!("{} holds no certificate in PEM form", path.display()))
}

fn key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(read(path)?.as_bytes())
        .map_err(|_| format!("{} holds no key in PEM form without a passphrase", path.display()))
}

pub fn server(cert: &Path, secret: &Path) -> Result<Arc<ServerConfig>, String> {
    let (chain, secret) = (certificates(cert)?, key(secret)?);
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
    config
        .map(Arc::new)
        .map_err(|error| format!("{} and its key do not go together: {error}", cert.display()))
}

/// Those in `ca`, or else the system's.
pub fn trusted(ca: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, String> {
    certificates(ca.unwrap_or(SYSTEM_CERTIFICATES.as_ref()))
}

pub fn client(
    ca: Option<&Path>,
    identity: Option<&[std::path::PathBuf; 2]>,
) -> Result<Arc<ClientConfig>, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted(ca)?);
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    let Some([cert, secret]) = identity else { return Ok(Arc::new(builder.with_no_client_auth())) };
    builder
        .with_client_auth_cert(certificates(cert)?, key(secret)?)
        .map(Arc::new)
        .map_err(|error| format!("{} and its key do not go together: {error}", cert.display()))
}
