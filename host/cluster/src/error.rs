use quinn::{ConnectionError, ReadError, ReadExactError, WriteError};

/// The QUIC close code that tells a peer not to reconnect.
pub(crate) const REFUSED: quinn::VarInt = quinn::VarInt::from_u32(1);

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the other side does not have the same join token")]
    Token,
    /// The other side has ended the connection, and says why.
    #[error("refused: {0}")]
    Refused(String),
    /// The other side broke the protocol.
    #[error("{0}")]
    Protocol(String),
    /// The other side has left or cannot be reached. Trying again may succeed.
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}")]
    Setup(String),
}

impl From<ConnectionError> for Error {
    fn from(error: ConnectionError) -> Self {
        // QUIC carries TLS alerts as the codes 0x100 to 0x1ff.
        let is_tls = |code: quinn::TransportErrorCode| u64::from(code) >> 8 == 1;
        match error {
            ConnectionError::TransportError(error) if is_tls(error.code) => Self::Token,
            ConnectionError::ConnectionClosed(close) if is_tls(close.error_code) => Self::Token,
            ConnectionError::ApplicationClosed(close) if close.error_code == REFUSED => {
                Self::Refused(String::from_utf8_lossy(&close.reason).into_owned())
            }
            ConnectionError::ApplicationClosed(_) => Self::Unreachable("it has left".to_owned()),
            ConnectionError::TimedOut => Self::Unreachable("it does not answer".to_owned()),
            other => Self::Unreachable(other.to_string()),
        }
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::ConnectionLost(lost) => lost.into(),
            other => Self::Unreachable(other.to_string()),
        }
    }
}

impl From<ReadExactError> for Error {
    fn from(error: ReadExactError) -> Self {
        match error {
            ReadExactError::ReadError(error) => error.into(),
            ReadExactError::FinishedEarly(_) => Self::Unreachable("it has left".to_owned()),
        }
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::ConnectionLost(lost) => lost.into(),
            other => Self::Unreachable(other.to_string()),
        }
    }
}
