//! TLS to the database, with the meaning that libpq gives each `sslmode`.

use std::{path::Path, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::{CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key},
    pki_types::{
        CertificateDer, PrivateKeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
        pem::{self, PemObject},
    },
    server::ParsedCertificate,
    sign::{CertifiedKey, SingleCertAndKey},
    version::{TLS12, TLS13},
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use x509_cert::{
    Certificate, TbsCertificate, Version,
    der::{Decode, Encode},
};

use super::options::{Check, Options};

const REISSUE: &str = "issue it again with the host in its subjectAltName, as with `openssl req -x509 -CA ROOT.crt \
    -CAkey ROOT.key -addext subjectAltName=DNS:HOST -addext basicConstraints=CA:FALSE`";

pub(super) fn connector(options: &Options, mode: SslMode, check: Check) -> Result<MakeRustlsConnect, String> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let trust = (check != Check::Nothing).then(|| Trust::new(options, check, &provider)).transpose()?;
    let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
    let versions = [&TLS13, &TLS12];
    let versions = if options.get("ssl_min_protocol_version") == Some("TLSv1.3") { &versions[..1] } else { &versions };
    let builder = ClientConfig::builder_with_provider(provider.clone()).with_protocol_versions(versions);
    let builder =
        builder.map_err(|error| error.to_string())?.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let identity = match options.file("sslcert", ".postgresql/postgresql.crt").filter(|_| mode != SslMode::Disable) {
        Some(path) if options.get("sslcert").is_some() => Some(identity(&path, options, &provider)?),
        // It may be there for another database.
        Some(path) => identity(&path, options, &provider).inspect_err(|cause| tracing::warn!("{cause}")).ok(),
        None => None,
    };
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))),
        None => builder.with_no_client_auth(),
    };
    // A server insists on it under sslnegotiation=direct, and libpq always sends it.
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    config.enable_sni = options.get("sslsni") != Some("0");
    Ok(MakeRustlsConnect::new(config))
}

/// The certificate is not parsed, so that it may be of any version that the server accepts.
fn identity(certificate: &Path, options: &Options, provider: &CryptoProvider) -> Result<CertifiedKey, String> {
    let key_file = options.file("sslkey", ".postgresql/postgresql.key");
    let key_file = key_file.ok_or_else(|| format!("the client certificate {} needs sslkey", certificate.display()))?;
    let key = read_pem::<PrivateKeyDer<'_>>("sslkey", &key_file)?.remove(0);
    let key = provider.key_provider.load_private_key(key).map_err(|error| format!("cannot use sslkey: {error}"))?;
    Ok(CertifiedKey::new(read_pem("sslcert", certificate)?, key))
}

/// At least one.
fn read_pem<T: PemObject>(option: &str, path: &Path) -> Result<Vec<T>, String> {
    let cause = match T::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<T>, _>>) {
        Ok(found) if !found.is_empty() => return Ok(found),
        Err(pem::Error::Io(error)) => error.to_string(),
        // The parser's own words would quote the file, which may be a key.
        _ => "it holds none in plain PEM form".to_owned(),
    };
    Err(format!("cannot read {option} {}: {cause}", path.display()))
}

#[derive(Debug)]
struct Trust {
    roots: Vec<CertificateDer<'static>>,
    /// Where they are from.
    source: String,
    by_issuer: Arc<WebPkiServerVerifier>,
    checks_name: bool,
}

impl Trust {
    fn new(options: &Options, check: Check, provider: &Arc<CryptoProvider>) -> Result<Self, String> {
        let checks_name = check == Check::IssuerAndName;
        let roots = match options.root_certificates() {
            Some(path) => read_pem("sslrootcert", &path)?,
            None if checks_name => rustls_native_certs::load_native_certs().certs,
            // Anyone can get a certificate from a public issuer, so without the name that would check nothing.
            None => return Err("sslmode=verify-ca needs sslrootcert; or use verify-full".into()),
        };
        let revoked =
            options.file("sslcrl", ".postgresql/root.crl").map(|path| read_pem("sslcrl", &path)).transpose()?;
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let builder = WebPkiServerVerifier::builder_with_provider(Arc::new(store), provider.clone());
        let by_issuer = builder.with_crls(revoked.unwrap_or_default()).enforce_revocation_expiration().build();
        let by_issuer = by_issuer.map_err(|error| format!("cannot check the database's certificate: {error}"))?;
        let source = options.root_certificates().map_or("the system's roots".into(), |path| path.display().to_string());
        Ok(Self { roots, source, by_issuer, checks_name })
    }

    fn verify(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), Error> {
        let TbsCertificate { version, validity, issuer, subject, .. } = parse(certificate)?;
        if version != Version::V3 {
            let hint = format!("the database's certificate is of X.509 version 1, which cannot be checked; {REISSUE}");
            return Err(Error::General(hint));
        }
        // A self-signed certificate is often given as its own root.
        let outcome = if issuer == subject && self.roots.contains(certificate) {
            let [from, until] = [validity.not_before, validity.not_after].map(|it| it.to_unix_duration().as_secs());
            (from..=until).contains(&now.as_secs()).then_some(()).ok_or(CertificateError::Expired)?;
            verify_server_name(&ParsedCertificate::try_from(certificate)?, name)
        } else {
            self.by_issuer.verify_server_cert(certificate, chain, name, &[], now).map(drop)
        };
        match outcome {
            // The name is checked last, so all else holds.
            Err(Error::InvalidCertificate(
                error @ (CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. }),
            )) => {
                if self.checks_name {
                    Err(Error::General(format!("{error}; connect by such a name, or {REISSUE}")))
                } else {
                    Ok(())
                }
            }
            Err(Error::InvalidCertificate(error @ CertificateError::UnknownIssuer)) => Err(Error::General(format!(
                "{error}: the database's certificate has no issuer in {}; give its issuer's certificate as sslrootcert",
                self.source
            ))),
            outcome => outcome,
        }
    }
}

/// rustls reads only certificates of version 3.
fn parse(certificate: &CertificateDer<'_>) -> Result<TbsCertificate, Error> {
    Ok(Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?.tbs_certificate)
}

fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    if let Ok(parsed) = ParsedCertificate::try_from(certificate) {
        return Ok(parsed.subject_public_key_info());
    }
    Ok(parse(certificate)?.subject_public_key_info.to_der().map_err(|_| CertificateError::BadEncoding)?.into())
}

/// Even with no trust to check, the server must prove that the certificate is its own: channel binding rests on that.
#[derive(Debug)]
struct Verifier {
    trust: Option<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.trust.iter().try_for_each(|trust| trust.verify(certificate, chain, name, now))?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
        let is_valid =
            algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
        if is_valid { Ok(HandshakeSignatureValid::assertion()) } else { Err(CertificateError::BadSignature.into()) }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature_with_raw_key(message, &public_key(certificate)?, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
