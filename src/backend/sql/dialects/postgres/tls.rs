//! TLS for async connections, with the meaning that libpq gives to `sslmode` and its files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::backend::sql::dialects::cryptography::provider;
use crate::backend::sql::dialects::url_options;

/// Gives an environment variable, unless it is empty.
pub(super) type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Clone)]
pub(super) struct Tls {
    pub mode: Mode,
    roots: Roots,
    /// The client's certificate and key.
    identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, PartialEq)]
enum Roots {
    /// Any certificate will do.
    None,
    File(PathBuf),
    System,
}

impl Tls {
    pub const OPTIONS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

    /// What the URL leaves out comes from libpq's variables, and then from its files in `~/.postgresql`.
    pub fn new(options: [Option<String>; 4], variable: Variables<'_>) -> Result<Self, String> {
        let mut names = Self::OPTIONS.into_iter().map(|name| format!("PG{}", name.to_uppercase()));
        let [mode, files @ ..] = options.map(|value| value.or(names.next().and_then(|name| variable(&name))));
        let mode = mode.or_else(|| variable("PGREQUIRESSL")?.starts_with('1').then(|| "require".to_owned()));
        let [roots, certificate, key] = files.map(url_options::file);
        let in_home =
            |name| std::env::home_dir().map(|home| home.join(".postgresql").join(name)).filter(|path| path.exists());
        let is_system = roots.as_deref() == Some("system");
        let mode = match mode.as_deref() {
            None if is_system => Mode::VerifyFull,
            Some("disable") => Mode::Disable,
            Some("allow") => Mode::Allow,
            Some("prefer") | None => Mode::Prefer,
            Some("require") => Mode::Require,
            Some("verify-ca") => Mode::VerifyCa,
            Some("verify-full") => Mode::VerifyFull,
            Some(_) => {
                return Err("sslmode must be disable, allow, prefer, require, verify-ca or verify-full".to_owned());
            }
        };
        let roots = match roots
            .filter(|_| !is_system)
            .map(PathBuf::from)
            .or_else(|| in_home("root.crt").filter(|_| !is_system))
        {
            Some(file) => Roots::File(file),
            None if mode == Mode::VerifyFull => Roots::System,
            // Anyone can have a certificate from one of the system's authorities.
            None if is_system || mode == Mode::VerifyCa => {
                return Err("name a file in sslrootcert, or use sslmode=verify-full".to_owned());
            }
            None => Roots::None,
        };
        let has_revocations =
            variable("PGSSLCRL").or(variable("PGSSLCRLDIR")).is_some() || in_home("root.crl").is_some();
        if mode != Mode::Disable && roots != Roots::None && has_revocations {
            return Err(
                "the async driver reads no revocation list, and libpq would read PGSSLCRL or root.crl".to_owned()
            );
        }
        if mode != Mode::Disable
            && variable("PGSSLMINPROTOCOLVERSION").is_some_and(|least| *least.to_uppercase() > *"TLSV1.2")
        {
            return Err("the async driver cannot do what PGSSLMINPROTOCOLVERSION asks for".to_owned());
        }
        let identity = match certificate.map(PathBuf::from).or_else(|| in_home("postgresql.crt")) {
            Some(certificate) => Some((
                certificate,
                key.map(PathBuf::from).or_else(|| in_home("postgresql.key")).ok_or("sslcert needs sslkey")?,
            )),
            None => None,
        };
        Ok(Self { mode, roots, identity })
    }

    /// It reads the files, so that renewed certificates are taken up, and may block.
    pub fn connector(&self) -> Result<MakeRustlsConnect, String> {
        if self.mode == Mode::Disable {
            return unverified();
        }
        let roots = match &self.roots {
            Roots::None => None,
            Roots::File(file) => Some(certificates(file)?),
            Roots::System => Some(rustls_native_certs::load_native_certs().certs),
        };
        let roots = roots.map(|certificates| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates);
            roots
        });
        let identity = match &self.identity {
            Some((certificate, key)) => Some((
                certificates(certificate)?,
                PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?,
            )),
            None => None,
        };
        connector(Verifier { roots, checks_name: self.mode == Mode::VerifyFull, provider: provider() }, identity)
    }
}

/// It encrypts, and takes any certificate.
pub(super) fn unverified() -> Result<MakeRustlsConnect, String> {
    connector(Verifier { roots: None, checks_name: false, provider: provider() }, None)
}

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

fn connector(verifier: Verifier, identity: Option<Identity>) -> Result<MakeRustlsConnect, String> {
    let builder = ClientConfig::builder_with_provider(verifier.provider.clone()).with_safe_default_protocol_versions();
    let builder =
        builder.map_err(|error| error.to_string())?.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match identity {
        Some((chain, key)) => {
            builder.with_client_auth_cert(chain, key).map_err(|error| format!("sslcert and sslkey: {error}"))?
        }
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(MakeRustlsConnect::new(config))
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => Err(unreadable(file, "it has no certificate in PEM format")),
        certificates => certificates.map_err(|error| unreadable(file, error)),
    }
}

fn unreadable(file: &Path, error: impl std::fmt::Display) -> String {
    format!("cannot read {}: {error}", file.display())
}

/// rustls's own verifier always checks both the chain and the name.
#[derive(Debug)]
struct Verifier {
    roots: Option<RootCertStore>,
    checks_name: bool,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(roots) = &self.roots {
            let (certificate, algorithms) =
                (ParsedCertificate::try_from(certificate)?, self.provider.signature_verification_algorithms);
            verify_server_cert_signed_by_trust_anchor(&certificate, roots, intermediates, now, algorithms.all)?;
            if self.checks_name {
                verify_server_name(&certificate, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
