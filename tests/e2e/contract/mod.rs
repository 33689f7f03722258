//! What docs/compatibility.md promises. A snapshot here may gain lines, and must never lose a flag or a key.

mod interface;
mod stored;
