//! The blob store and the budget.

use std::sync::Arc;
use std::{fs, io};

use proptest::prelude::*;
use rayorch_tests::Scratch;
use rayorch_values::{BlobSource, BlobStore, Budget, Bytes};

#[test]
fn a_charge_may_pass_the_limit_and_frees_on_drop() {
    let budget = Budget::new(100);
    let mut held = budget.charge(150);
    assert!(budget.try_charge(1).is_none());
    held.resize(60);
    assert_eq!(budget.try_charge(40).map(|_held| budget.used()), Some(100));
    drop(held);
    assert_eq!((budget.used(), budget.peak()), (0, 150));
}

#[test]
fn blobs_over_the_budget_spill_and_leave_nothing_behind() {
    let scratch = Scratch::new();
    let store = BlobStore::new(Budget::new(25_000), scratch.path("spill"));
    let blobs: Vec<_> = (0..5).map(|fill| store.write(vec![fill; 10_000]).unwrap()).collect();
    let spilled: Vec<_> = blobs.iter().map(|blob| blob.is_spilled()).collect();
    assert_eq!(spilled, [false, false, true, true, true]);
    for (fill, blob) in (0..).zip(&blobs) {
        assert_eq!(blob.read(9_998, 100).unwrap(), &[fill; 2][..]);
        assert!(blob.read(u64::MAX, u64::MAX).unwrap().is_empty());
    }
    assert_eq!(fs::read_dir(scratch.path("spill")).unwrap().count(), 0);
    assert!(store.disk_bytes() >= 30_000);
    drop(blobs);
    assert_eq!((store.disk_bytes(), store.budget().used(), store.spilled_bytes()), (0, 0, 30_000));
}

#[test]
fn a_file_blob_is_an_error_once_the_file_changes() {
    let scratch = Scratch::new();
    let path = scratch.write("input", "0123456789");
    let store = BlobStore::new(Budget::new(0), scratch.path("spill"));
    let blob = store.file(path.clone(), 2, 5);
    let mut bytes = Vec::new();
    blob.write_to(&mut bytes).unwrap();
    assert_eq!((&bytes[..], blob.file_range()), (&b"23456"[..], Some((&*path, 2, 5))));

    scratch.write("input", "0123456789 and more");
    assert!(blob.read(0, 1).unwrap_err().to_string().contains("input: the file changed"));
    fs::remove_file(&path).unwrap();
    assert_eq!(blob.read(0, 1).unwrap_err().kind(), io::ErrorKind::NotFound);
}

#[test]
fn an_adopted_blob_keeps_its_id_and_its_source() {
    struct Counting;
    impl BlobSource for Counting {
        fn read(&self, offset: u64, len: u64) -> io::Result<Bytes> {
            Ok((offset..offset + len).map(|byte| byte as u8).collect())
        }
    }
    let store = BlobStore::new(Budget::new(1000), "unused".into()).with_node(3);
    assert_eq!(BlobStore::node_of(store.write(Vec::new()).unwrap().id()), 3);
    let source = Arc::new(Counting);
    let blob = store.adopt(77, 4, source.clone());
    assert_eq!((blob.id(), &blob.read(2, 9).unwrap()[..]), (77, &[2, 3][..]));
    drop(blob);
    assert_eq!(Arc::strong_count(&source), 1);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn spilled_blobs_never_overlap(steps in prop::collection::vec((0..20_000usize, 0..12usize), 60)) {
        let scratch = Scratch::new();
        let store = BlobStore::new(Budget::new(0), scratch.path("spill"));
        let mut slots = vec![None; 12];
        for (fill, (len, slot)) in (1..).zip(steps) {
            slots[slot] = Some((store.write(vec![fill; len])?, vec![fill; len]));
        }
        for (blob, expected) in slots.into_iter().flatten() {
            prop_assert!(blob.read(0, u64::MAX)? == expected);
        }
        prop_assert_eq!(store.disk_bytes(), 0);
    }
}
