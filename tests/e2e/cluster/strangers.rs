//! What a cluster refuses, while its run goes on.

use std::sync::Arc;

use rayorch_cluster::protocol::VERSION;
use rayorch_cluster::{Error, Frame, Node, Request, Token};
use rayorch_tests::Scratch;
use rayorch_tests::cluster::TOKEN;
use rayorch_tests::probe::{self, assert_outputs};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, SignatureScheme};

use super::{holding_pages, start};

/// A client that does not care whom it talks to, so that the refusal is the server's.
#[derive(Debug)]
struct Credulous;

type Verified = Result<HandshakeSignatureValid, rustls::Error>;

impl ServerCertVerifier for Credulous {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Verified {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Verified {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }
}

/// Sends `bytes` on a new stream, and gives the reason for which the connection was ended.
async fn answer_to(connection: &quinn::Connection, bytes: &[u8]) -> Error {
    if let Ok((mut send, mut receive)) = connection.open_bi().await {
        let _ = send.write_all(bytes).await;
        assert!(receive.read(&mut [0]).await.is_err(), "it was answered");
    }
    connection.closed().await.into()
}

#[tokio::test]
async fn a_stranger_gets_no_blob() {
    let (scratch, documents, cluster, _worker) = holding_pages();
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap();
    let tls =
        tls.dangerous().with_custom_certificate_verifier(Arc::new(Credulous)).with_no_client_auth();
    let config = quinn::ClientConfig::new(Arc::new(
        quinn::crypto::rustls::QuicClientConfig::try_from(tls).unwrap(),
    ));
    let endpoint = quinn::Endpoint::client("127.0.0.1:0".parse().unwrap()).unwrap();
    let connection =
        endpoint.connect_with(config, cluster.address, "rayorch-host").unwrap().await.unwrap();

    // A fetch of the first ten bytes of blob 1.
    let request = [&VERSION.to_le_bytes()[..], &5_u32.to_le_bytes(), &[1, 0, 1, 0, 10]].concat();
    assert!(matches!(answer_to(&connection, &request).await, Error::Token));
    let member = Node::bind("127.0.0.1:0".parse().unwrap(), &Token::new(TOKEN).unwrap()).unwrap();
    let (mut send, mut receive) =
        member.connect(cluster.address).await.unwrap().connection().open_bi().await.unwrap();
    send.write_all(&request).await.unwrap();
    assert!(receive.read(&mut [0]).await.is_ok(), "the same bytes from a member are understood");

    scratch.write("probe/go", "");
    cluster.coordinator.finish().exits(0).says("does not have the join token");
    assert_outputs(&scratch, &documents);
}

#[tokio::test]
async fn a_member_that_breaks_the_protocol_is_told_why() {
    let (scratch, documents, cluster, _worker) = holding_pages();
    let node = Node::bind("127.0.0.1:0".parse().unwrap(), &Token::new(TOKEN).unwrap()).unwrap();
    let (version, join, huge) = (VERSION.to_le_bytes(), [1, 0, 0, 0, 0], u32::MAX.to_le_bytes());
    for (bytes, reason) in [
        (99_u32.to_le_bytes().to_vec(), "protocol version 99 cannot talk to version 1"),
        ([version, huge].concat(), "a frame of 4294967295 bytes is over the limit"),
        ([&version[..], &join, &huge].concat(), "a frame of 4294967295 bytes is over the limit"),
        ([&version[..], &join, &[1, 0, 0, 0, 99]].concat(), "a message is malformed"),
    ] {
        let refusal =
            answer_to(node.connect(cluster.address).await.unwrap().connection(), &bytes).await;
        assert!(refusal.to_string().contains(reason), "{refusal}");
    }
    let greedy = node
        .connect(cluster.address)
        .await
        .unwrap()
        .fetch(Request::Blob { id: 1, offset: 0, length: 1 << 40 })
        .await;
    assert!(greedy.unwrap_err().to_string().contains("over the limit"));
    assert!(Frame::new(&"x".repeat(rayorch_cluster::LARGEST_FRAME_BYTES)).is_err());

    scratch.write("probe/go", "");
    cluster.coordinator.finish().exits(0);
    assert_outputs(&scratch, &documents);
}

#[test]
fn a_wrong_token_is_refused_whichever_side_has_it() {
    let documents = super::documents(2);
    let (scratch, other) = (probe::project(&documents), probe::project(&documents));
    let cluster = start(&scratch, &[]);
    let wrong = cluster.elsewhere.write("token", "the token of another cluster\n");
    let flags = ["--token-file", wrong.to_str().unwrap()];
    cluster.worker("wrong", &flags).finish().exits(1).says("does not have the same join token");

    let impostor = start(&other, &flags);
    impostor.worker("right", &[]).finish().exits(1).says("does not have the same join token");

    let _right = cluster.worker("right", &[]);
    let summary = cluster.coordinator.finish().exits(0).json();
    assert_eq!(summary["workers"].as_object().unwrap().keys().collect::<Vec<_>>(), ["right"]);
    assert_outputs(&scratch, &documents);
}

#[test]
fn there_is_no_cluster_without_a_token() {
    let scratch: Scratch = probe::project(&super::documents(1));
    for args in [
        &[&probe::RUN[..], &["--listen=127.0.0.1:0"]].concat()[..],
        &["worker", "--join=127.0.0.1:1"],
    ] {
        let output = scratch.command(args).env_remove("RAYORCH_TOKEN").output().unwrap();
        rayorch_tests::Finished::from(output).exits(2).says("needs a join token");
    }
}
