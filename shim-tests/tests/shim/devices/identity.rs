//! Hashes and UUIDs, which users store.

use shim_tests::systems::*;
use shim_tests::{Device, Driver, Machine, Run, node};

fn hashes(driver: &Driver, machine: &Machine) -> Vec<String> {
    Run::case("devices").with(driver).on(machine).column("hash")
}

/// Users have these values in their scripts. They were computed with Python's `uuid.uuid5`.
#[test]
fn hashes_and_uuids_are_pinned() {
    let pinned = [
        // display
        (
            Driver::swiftshader(),
            bare(),
            "0x4f0bb744",
            "cf0bb744-625f-56db-a21c-d35dd22f1eb2",
        ),
        // software
        (
            Driver::mesa(),
            bare(),
            "0x4e4e1f3c",
            "4e4e1f3c-aba3-51ff-8da6-d1cb9a8eb6f2",
        ),
        // pci/0000:00:02.0/8086:9a49
        (
            Driver::gbm(),
            hybrid_laptop(),
            "0x7e22ddec",
            "7e22ddec-3c3d-5375-a805-e21d1a28648a",
        ),
        // platform/gpu@ff9a0000
        (
            Driver::gbm(),
            rk3399(),
            "0x3ea9bb7e",
            "bea9bb7e-c3a2-5579-a742-98cc6a5c1de4",
        ),
        // node/mali0
        (
            Driver::mali(),
            rk3588(),
            "0x6b9a5dee",
            "6b9a5dee-8cc8-5327-94a2-ba2a08aa6d57",
        ),
        // nvidia/11111111-1111-1111-1111-111111111111
        (
            Driver::nvidia([Device::nvidia(0x11).cuda(0)]),
            bare(),
            "0x26970368",
            "11111111-1111-1111-1111-111111111111",
        ),
    ];
    for (driver, machine, hash, uuid) in pinned {
        let row = Run::case("devices")
            .with(&driver)
            .on(&machine)
            .rows()
            .remove(0);
        assert_eq!((&*row["hash"], &*row["uuid"]), (hash, uuid));
    }
}

#[test]
fn hashes_follow_the_hardware() {
    let driver = Driver::gbm();
    let host = hashes(&driver, &server(2));
    assert_ne!(host[0], host[1]);
    assert_eq!(hashes(&driver, &container()), host[1..]);
    let listed = Driver::listing([Device::drm(2), Device::drm(1)]);
    assert_eq!(hashes(&listed, &server(2)), [&*host[1], &*host[0]]);

    assert_eq!(
        hashes(&Driver::mali(), &rk3588()),
        hashes(&Driver::mali().traits(&[]), &only(node("mali0")))
    );
    let with_nodes = hashes(
        &Driver::nvidia([
            Device::nvidia(0x22).cuda(0),
            Device::nvidia(0x11).cuda(1).card(1),
        ]),
        &hybrid_laptop(),
    );
    assert_eq!(
        hashes(&Driver::nvidia([Device::nvidia(0x11).cuda(0)]), &bare()),
        with_nodes[1..]
    );
}

#[test]
fn the_hash_does_not_depend_on_the_order_of_calls() {
    for driver in crate::real_drivers() {
        let hash = Run::case("devices").with(&driver).field("hash");
        assert_eq!(
            Run::case("open surfaceless").with(&driver).field("hash"),
            hash
        );
        assert_eq!(
            Run::client("linked", "open device,on=0")
                .with(&driver)
                .field("hash"),
            hash
        );
    }
}
