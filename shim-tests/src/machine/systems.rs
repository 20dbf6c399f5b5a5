//! Layouts from the field.

use super::{Hardware, Machine};

pub fn bare() -> Machine {
    Machine::new(&[])
}

pub fn rk3588() -> Machine {
    Machine::new(&[
        Hardware::platform("display-subsystem", "rockchip-drm", "card0 renderD128"),
        Hardware::platform("npu@fdab0000", "RKNPU", "card1 renderD129"),
        Hardware::outside("mali0"),
    ])
}

pub fn cix_sky1() -> Machine {
    let uevent = "DRIVER=linlondp\nMODALIAS=acpi:CIXH5010:\n";
    let display = |n: usize| {
        Hardware::new(
            "platform",
            &format!("CIXH5010:0{n}"),
            uevent,
            &format!("card{n} renderD{}", 128 + n),
        )
    };
    Machine::new(
        &(0..4)
            .map(display)
            .chain([Hardware::outside("mali0")])
            .collect::<Vec<_>>(),
    )
}

/// A GPU's node outside DRM, and nothing else.
pub fn only(node: &str) -> Machine {
    Machine::new(&[Hardware::outside(node)])
}

pub fn imx8() -> Machine {
    Machine::new(&[
        Hardware::platform("display-subsystem", "imx-drm", "card0"),
        Hardware::outside("galcore"),
    ])
}

pub fn am335x() -> Machine {
    Machine::new(&[
        Hardware::platform("lcdc@4830e000", "tilcdc", "card0"),
        Hardware::platform("sgx@56000000", "pvrsrvkm", "card1 renderD128"),
    ])
}

pub fn rk3399() -> Machine {
    Machine::new(&[
        Hardware::platform("display-subsystem", "rockchip", "card0"),
        Hardware::platform("gpu@ff9a0000", "panfrost", "card1 renderD128"),
    ])
}

pub fn raspberry_pi_4() -> Machine {
    Machine::new(&[
        Hardware::platform("v3d@7ec04000", "v3d", "card0 renderD128"),
        Hardware::platform("gpu", "vc4-drm", "card1"),
        Hardware::outside("vchiq"),
    ])
}

/// An Allwinner board with Mali Utgard, whose node is marked as `Hardware` has it.
pub fn allwinner(mali: &str) -> Machine {
    Machine::new(&[
        Hardware::platform("display-engine", "sun4i-drm", "card0"),
        Hardware::outside(mali),
    ])
}

/// The second render node is an NPU's.
pub fn a311d() -> Machine {
    Machine::new(&[
        Hardware::platform("vpu@ff900000", "meson-drm", "card0"),
        Hardware::platform("gpu@ffe40000", "panfrost", "card1 renderD128"),
        Hardware::new(
            "platform",
            "etnaviv",
            "DRIVER=etnaviv\nMODALIAS=platform:etnaviv\n",
            "card2 renderD129",
        ),
    ])
}

pub fn wsl() -> Machine {
    Machine::new(&[
        Hardware::outside("dxg"),
        Hardware::faux_vgem("card0 renderD128"),
    ])
}

/// Two of NVIDIA's GPUs.
pub fn workstation() -> Machine {
    Machine::new(&[
        Hardware::pci("0000:01:00.0", "10DE:2204", "nvidia", "card0 renderD128"),
        Hardware::pci("0000:02:00.0", "10DE:2204", "nvidia", "card1 renderD129"),
    ])
}

pub fn hybrid_laptop() -> Machine {
    Machine::new(&[
        Hardware::pci("0000:00:02.0", "8086:9A49", "i915", "card0 renderD129"),
        Hardware::pci("0000:01:00.0", "10DE:2520", "nvidia", "card1 renderD128"),
    ])
}

/// A management console's card, and identical GPUs.
pub fn server(gpus: usize) -> Machine {
    let gpu = |n: usize| {
        Hardware::pci(
            &format!("0000:{:02x}:00.0", 0x41 + n),
            "1002:740F",
            "amdgpu",
            &format!("card{} renderD{}", n + 1, 128 + n),
        )
    };
    let console = Hardware::pci("0000:03:00.0", "1A03:2000", "ast", "card0");
    Machine::new(&(0..gpus).map(gpu).chain([console]).collect::<Vec<_>>())
}

/// The second GPU of `server`, by its render node alone, under the first one's name.
pub fn container() -> Machine {
    Machine::new(&[
        Hardware::pci("0000:41:00.0", "1002:740F", "amdgpu", "card1? renderD128?"),
        Hardware::pci(
            "0000:42:00.0",
            "1002:740F",
            "amdgpu",
            "card2? renderD129>renderD128",
        ),
    ])
}

pub fn odd_ones() -> Machine {
    Machine::new(&[
        Hardware::new("platform", "nameless", "", "card0 renderD128"),
        Hardware::platform("framebuffer@0", "simple-framebuffer", "card1"),
        Hardware::new(
            "platform",
            "vgem",
            "DRIVER=vgem\nMODALIAS=platform:vgem\n",
            "card2 renderD129",
        ),
        Hardware::new("platform", "", "", "renderD130"),
    ])
    .link("/dev/dri/card9", "/nowhere")
}
