//! The checks. Each returns on how many cases it held, which is 0 if it does not apply here, or its first failure.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;

use shim_tests::Row;

use crate::client::{CPU, Client, Drawn, Variables};
use crate::kernel::Gpu;

pub type Outcome = Result<usize, String>;
type Check = fn(&Machine) -> Outcome;

pub const CHECKS: [(&str, Check); 18] = [
    ("the five specifications", specifications),
    ("same as without the shim", same_as_alone),
    ("each device names its GPU", names_its_gpu),
    ("explicit device", explicit_device),
    ("index", |it| {
        it.by_each(|device, _| Some(device.index.to_string()))
    }),
    ("node", |it| it.by_each(|_, gpu| gpu?.render_node.clone())),
    ("address", |it| {
        it.by_each(|_, gpu| gpu.filter(|gpu| gpu.is_pci).map(|gpu| gpu.address.clone()))
    }),
    ("hash", |it| {
        it.by_each(|device, _| device.claims.get("hash").cloned())
    }),
    ("UUID", |it| {
        it.by_each(|device, _| device.claims.get("uuid").cloned())
    }),
    ("PCI ids, name", ids_and_name),
    ("hardware, software, auto", kinds),
    ("integrated, discrete", types),
    ("pin", pin),
    ("cuda", cuda),
    ("job", job),
    ("job:rank", |it| it.one_each("job:rank")),
    ("job:spread", |it| it.one_each("job:spread")),
    ("egl-shim list", list),
];

const SELECTOR: &str = "EGL_SHIM_DEVICE";
/// CUDA then numbers the GPUs that it may use by address.
const CUDA_BY_ADDRESS: (&str, &str) = ("CUDA_DEVICE_ORDER", "PCI_BUS_ID");

/// A device of the shim's list that draws.
pub struct Device {
    pub index: usize,
    /// What EGL says of it, which is what is being checked.
    claims: Row,
    pub drawn: Drawn,
}

pub struct Machine {
    pub client: Client,
    pub devices: Vec<Device>,
    /// The devices that do not draw, each with its index and the failure.
    pub idle: Vec<(usize, String)>,
}

impl Machine {
    pub fn survey(client: Client) -> Result<Self, String> {
        let mut rows = client.start_with_shim(&["devices"], &[])?.finish()?.rows();
        rows.retain(|row| row.contains_key("hash"));
        let (mut devices, mut idle) = (Vec::new(), Vec::new());
        for (index, claims) in rows.into_iter().enumerate() {
            match client.draw(&format!("device={index}"), &[]) {
                Ok(drawn) => devices.push(Device {
                    index,
                    claims,
                    drawn,
                }),
                Err(error) => idle.push((index, error)),
            }
        }
        Ok(Self {
            client,
            devices,
            idle,
        })
    }

    /// The GPUs that have drawn, by address.
    pub fn gpus(&self) -> Vec<&str> {
        let drawers = self.devices.iter().map(|it| &*it.drawn.by);
        Vec::from_iter(BTreeSet::from_iter(drawers.filter(|by| *by != CPU)))
    }

    /// Those of them that the kernel knows.
    fn kernels_gpus(&self) -> impl Iterator<Item = &Gpu> {
        let (all, drawers) = (self.client.gpus.iter(), self.gpus());
        all.filter(move |gpu| drawers.contains(&&*gpu.address))
    }

    fn nvidias_gpus(&self) -> impl Iterator<Item = &Gpu> {
        self.kernels_gpus().filter(|gpu| gpu.driver == "nvidia")
    }

    /// With these variables, the request must draw on one of `wanted`.
    fn expect(&self, request: &str, variables: Variables<'_>, wanted: &[&str]) -> Outcome {
        let case = variables
            .iter()
            .map(|(name, value)| format!("{name}={value} "));
        let case = String::from_iter(case) + request;
        match self.client.draw(request, variables) {
            Ok(drawn) if wanted.contains(&&*drawn.by) => Ok(1),
            Ok(drawn) => Err(format!(
                "{case} drew on {}, not {}",
                drawn.by,
                wanted.join(" or ")
            )),
            Err(error) => Err(format!("{case}: {error}")),
        }
    }

    fn select(&self, selector: &str, wanted: &[&str]) -> Outcome {
        self.expect("default", &[(SELECTOR, selector)], wanted)
    }

    /// Selects each device by the name that `selector` gives it, if any.
    fn by_each(&self, selector: fn(&Device, Option<&Gpu>) -> Option<String>) -> Outcome {
        let check = |device: &Device| match selector(device, self.client.gpu(&device.drawn)) {
            Some(selector) => self.select(&selector, &[&device.drawn.by]),
            None => Ok(0),
        };
        self.devices.iter().map(check).sum()
    }

    /// As many workers as there are GPUs, all alive at once, must get one each.
    fn one_each(&self, selector: &str) -> Outcome {
        let (gpus, mut workers) = (self.gpus(), Vec::new());
        for rank in 0..gpus.len() {
            let variables = [(SELECTOR, selector), ("LOCAL_RANK", &rank.to_string())];
            workers.push(
                self.client
                    .start_with_shim(&["witness", "default"], &variables)?,
            );
        }
        let drawers = workers.into_iter().map(|it| Ok(self.client.drawn(it)?.by));
        let mut drawers: Vec<String> = drawers.collect::<Result<_, String>>()?;
        drawers.sort();
        match drawers == gpus {
            true => Ok(gpus.len()),
            false => Err(format!("the workers drew on {}", drawers.join(", "))),
        }
    }
}

/// The cases draw on every device that they are given, so they are given only those that can.
fn specifications(machine: &Machine) -> Outcome {
    let indexes = Vec::from_iter(machine.devices.iter().map(|it| it.index.to_string()));
    let selector = [
        (SELECTOR, &*indexes.join(",")),
        ("CLIENT_HAS_SELECTOR", "1"),
    ];
    let variables = if machine.idle.is_empty() {
        &[][..]
    } else {
        &selector
    };
    let output = machine
        .client
        .start_with_shim(&["spec"], variables)?
        .finish()?;
    Ok(output
        .stdout
        .lines()
        .filter(|it| it.starts_with("spec_"))
        .count())
}

/// Whatever draws without the shim must draw with it: on the same GPU, and with the same warnings.
fn same_as_alone(machine: &Machine) -> Outcome {
    let count = machine.devices.len() + machine.idle.len();
    let devices = (0..count).map(|index| format!("device={index}"));
    let requests = ["default", "surfaceless"]
        .map(String::from)
        .into_iter()
        .chain(devices);
    let check = |request: String| {
        let Ok(alone) = machine.client.draw_alone(&request) else {
            return Ok(0);
        };
        match machine.client.draw(&request, &[]) {
            Ok(drawn) if drawn == alone => Ok(1),
            Ok(drawn) if drawn.by != alone.by => Err(format!(
                "{request} drew on {}, and alone on {}",
                drawn.by, alone.by
            )),
            Ok(drawn) => Err(format!(
                "{request} gave {} and said {:?}",
                drawn.renderer, drawn.stderr
            )),
            Err(error) => Err(format!("{request} draws only alone: {error}")),
        }
    };
    requests.map(check).sum()
}

/// By its DRM nodes, or on NVIDIA by its UUID.
fn names_its_gpu(machine: &Machine) -> Outcome {
    let check = |Device {
                     index,
                     claims,
                     drawn,
                 }: &Device| {
        let nodes = ["render", "card"]
            .iter()
            .flat_map(|key| fs::metadata(&claims[*key]));
        let (numbers, uuid) = (
            Vec::from_iter(nodes.map(|it| it.rdev())),
            claims["uuid"].replace('-', ""),
        );
        let is_named = |gpu: &&Gpu| {
            gpu.nvidia_uuid.as_ref() == Some(&uuid)
                || gpu.node_numbers.iter().any(|it| numbers.contains(it))
        };
        match machine.client.gpus.iter().find(is_named) {
            // Mesa falls back to the CPU for a GPU that it cannot drive.
            Some(_) if drawn.by == CPU || drawn.by == drawn.renderer => Ok(0),
            Some(named) if named.address == drawn.by => Ok(1),
            Some(named) => Err(format!(
                "device {index} names {}, and drew on {}",
                named.address, drawn.by
            )),
            None => Ok(0),
        }
    };
    machine.devices.iter().map(check).sum()
}

fn explicit_device(machine: &Machine) -> Outcome {
    let check =
        |it: &Device| machine.expect(&format!("explicit={}", it.index), &[], &[&it.drawn.by]);
    machine.devices.iter().map(check).sum()
}

/// Both select every card of a kind, so each is tried where all of those draw.
fn ids_and_name(machine: &Machine) -> Outcome {
    let keys: [fn(&Gpu) -> Option<&str>; 2] = [|gpu| gpu.ids.as_deref(), |gpu| Some(&gpu.driver)];
    let (drawers, mut held) = (machine.gpus(), 0);
    for key in keys {
        for selector in BTreeSet::from_iter(machine.kernels_gpus().filter_map(key)) {
            let alike = machine
                .client
                .gpus
                .iter()
                .filter(|gpu| key(gpu) == Some(selector));
            let alike = Vec::from_iter(alike.map(|gpu| &*gpu.address));
            if alike.iter().all(|address| drawers.contains(address)) {
                held += machine.select(selector, &alike)?;
            }
        }
    }
    Ok(held)
}

fn kinds(machine: &Machine) -> Outcome {
    let gpus = machine.gpus();
    let is_software = |it: &Device| it.claims["extensions"].contains("EGL_MESA_device_software");
    let mut held = 0;
    if machine.devices.iter().any(is_software) {
        held += machine.select("software", &[CPU])?;
    }
    if !gpus.is_empty() {
        return Ok(held + machine.select("hardware", &gpus)? + machine.select("auto", &gpus)?);
    }
    match machine.client.draw("default", &[(SELECTOR, "hardware")]) {
        Ok(drawn) => Err(format!("hardware drew on {}", drawn.by)),
        Err(_) if held == 0 => Ok(1),
        Err(_) => Ok(held + 1 + machine.select("auto", &[CPU])?),
    }
}

/// Neither GL nor the kernel gives a GPU's type, so this shows only that the two draw, on different GPUs.
fn types(machine: &Machine) -> Outcome {
    let draw = |selector| machine.client.draw("default", &[(SELECTOR, selector)]);
    match [draw("integrated"), draw("discrete")] {
        [Ok(one), Ok(other)] if one.by == other.by && one.by != CPU => {
            Err(format!("both drew on {}", one.by))
        }
        both => Ok(both.iter().flatten().filter(|it| it.by != CPU).count()),
    }
}

/// The last index must give the chosen device too.
fn pin(machine: &Machine) -> Outcome {
    let last = format!("device={}", machine.devices.len() + machine.idle.len() - 1);
    let check = |it: &Device| {
        let variables = [
            (SELECTOR, &*it.index.to_string()),
            ("EGL_SHIM_SELECT", "pin"),
        ];
        machine.expect(&last, &variables, &[&it.drawn.by])
    };
    machine.devices.iter().map(check).sum()
}

fn cuda(machine: &Machine) -> Outcome {
    let check = |(number, gpu): (usize, &Gpu)| {
        let variables = [(SELECTOR, &*format!("cuda:{number}")), CUDA_BY_ADDRESS];
        machine.expect("default", &variables, &[&gpu.address])
    };
    machine.nvidias_gpus().enumerate().map(check).sum()
}

/// Gives the process each GPU in turn, as Slurm does: by CUDA's number for NVIDIA's, and else by the machine's.
fn job(machine: &Machine) -> Outcome {
    let check = |gpu: &Gpu| {
        let (name, counted) = match &*gpu.driver {
            "nvidia" => (
                "CUDA_VISIBLE_DEVICES",
                Vec::from_iter(machine.nvidias_gpus()),
            ),
            _ => ("SLURM_STEP_GPUS", Vec::from_iter(&machine.client.gpus)),
        };
        let number = counted
            .iter()
            .filter(|it| it.address < gpu.address)
            .count()
            .to_string();
        let variables = [(SELECTOR, "job"), (name, &number), CUDA_BY_ADDRESS];
        machine.expect("default", &variables, &[&gpu.address])
    };
    machine
        .kernels_gpus()
        .filter(|gpu| gpu.is_pci)
        .map(check)
        .sum()
}

fn list(machine: &Machine) -> Outcome {
    let limit = format!("--timeout={}", machine.client.limit.as_secs());
    let output = machine.client.command(&["list", "--json", &limit])?;
    let listing: serde_json::Value =
        serde_json::from_str(&output.stdout).map_err(|it| it.to_string())?;
    let check = |device: &Device| {
        let mut rows = listing["devices"].as_array().into_iter().flatten();
        match rows.find(|row| row["hash"] == device.claims["hash"]) {
            Some(row) if row["renderer"] == device.drawn.renderer => Ok(1),
            _ => Err(format!(
                "it does not show device {} on {}",
                device.index, device.drawn.renderer
            )),
        }
    };
    machine.devices.iter().map(check).sum()
}
