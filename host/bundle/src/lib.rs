//! Packs, signs, verifies and distributes rayorch-host plugin bundles.
