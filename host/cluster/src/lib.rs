//! The QUIC transport between rayorch-host nodes.
