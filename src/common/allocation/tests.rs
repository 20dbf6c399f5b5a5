use super::*;
use Maker::*;

/// GPUs of these makers, each on a bus that is named after its position.
fn machine(makers: &[Maker]) -> Vec<Gpu> {
    let gpu = |(position, &maker): (usize, &Maker)| Gpu {
        maker,
        bus: Some(bus(position)),
        may_open: true,
        is_integrated: false,
        kfd_node: None,
        unique_id: None,
        tiles: 1,
    };
    makers.iter().enumerate().map(gpu).collect()
}

fn bus(position: usize) -> Bus {
    Bus::Platform(position.to_string())
}

fn allocation(gpus: &[Gpu], set: &[(&'static str, &str)]) -> Option<Allocation> {
    let variables = set.iter().map(|&(name, value)| (name, value.into()));
    Allocation::of(&Variables(variables.collect()), gpus)
}

type Case<'a> = (&'a [(&'static str, &'a str)], Option<&'a [usize]>);

#[track_caller]
fn check(gpus: &[Gpu], cases: &[Case<'_>]) {
    for &(set, positions) in cases {
        let expected =
            positions.map(|positions| positions.iter().map(|&it| Share::Gpu(bus(it))).collect());
        assert_eq!(
            allocation(gpus, set).map(|it| it.shares),
            expected,
            "{set:?}"
        );
    }
}

#[test]
fn hip_chooses_within_what_rocr_leaves() {
    check(
        &machine(&[Amd; 4]),
        &[
            (&[], None),
            (&[(ZE, "1")], None),
            (&[(ROCR, "3, 1,")], Some(&[3, 1])),
            (&[(HIP, "2")], Some(&[2])),
            (&[(CUDA, "2")], Some(&[2])),
            (&[(HIP, "1"), (CUDA, "2")], Some(&[1])),
            (&[(HIP, ""), (CUDA, "2")], Some(&[])),
            (&[(ROCR, "2,3"), (HIP, "1")], Some(&[3])),
            (
                &[(ROCR, "2,3"), (HIP, "2,3"), (CUDA, "2,3"), (ZE, "2,3")],
                Some(&[2, 3]),
            ),
            (&[(ROCR, "1,1,2")], Some(&[1])),
            (&[(ROCR, "1,x,2")], Some(&[1])),
            (&[(ROCR, "4,0")], Some(&[])),
            (&[(ROCR, "-1")], Some(&[])),
            (&[(ROCR, "")], Some(&[])),
            (&[(HIP, "")], Some(&[])),
            (&[(CUDA, "")], Some(&[])),
            (&[(HIP, "1,1,2")], Some(&[1, 2])),
            (&[(CUDA, "1,1,2,x,3")], Some(&[1, 2])),
        ],
    );
}

#[test]
fn rocm_counts_the_gpus_that_open_in_the_order_of_kfd() {
    let mut gpus = machine(&[Amd; 5]);
    for (gpu, node) in gpus.iter_mut().zip([5, 4, 2, 3]) {
        (gpu.kfd_node, gpu.unique_id) = (Some(node), Some(0x0ab0_0000_0000_0000 + node as u64));
    }
    gpus[2].may_open = false;
    check(
        &gpus,
        &[
            (&[(ROCR, "0,1,2,3")], Some(&[3, 1, 0])),
            (&[(ROCR, "GPU-0AB0000000000005,0")], Some(&[0, 3])),
            (&[(ROCR, "GPU-0ab")], Some(&[])),
        ],
    );
}

#[test]
fn level_zero_counts_cards_first_and_tiles_unless_composite() {
    let mut gpus = machine(&[Intel; 3]);
    gpus[0].is_integrated = true;
    check(
        &gpus,
        &[
            (&[(ZE, "")], None),
            (&[(CUDA, "0")], None),
            (&[(ZE, "0")], Some(&[1])),
            (&[(ZE, "2,7,1.0")], Some(&[2, 0])),
            (&[(ZE, "0,1.0"), (ZE_HIERARCHY, "FLAT")], Some(&[1])),
            (&[(ZE, "0"), (ZE_PCI_ORDER, "1")], Some(&[0])),
            (&[(ZE, "0"), (ZE_PCI_ORDER, "0")], Some(&[1])),
        ],
    );
    (gpus[1].tiles, gpus[2].tiles) = (2, 2);
    check(
        &gpus,
        &[
            (&[(ZE, "1,2,3")], Some(&[1, 2, 2])),
            (&[(ZE, "0.1")], Some(&[])),
            (&[(ZE, "0.1,1"), (ZE_HIERARCHY, "COMPOSITE")], Some(&[1, 2])),
        ],
    );
}

#[test]
fn slurms_own_numbers_count_where_no_runtime_has_a_variable() {
    let mut gpus = machine(&[Other; 4]);
    gpus[0].may_open = false;
    check(
        &gpus,
        &[
            (&[(CUDA, "0")], None),
            (
                &[(CUDA, "0"), (SLURM_STEP, "2"), (SLURM_JOB, "2,3")],
                Some(&[2]),
            ),
            (&[(SLURM_JOB, "2,3")], Some(&[2, 3])),
        ],
    );
    check(&machine(&[Other]), &[(&[(SLURM_STEP, "3")], Some(&[0]))]);
    check(&[], &[(&[(SLURM_JOB, "0")], None)]);
}

#[test]
fn a_display_adapter_beside_the_cards_is_not_the_jobs() {
    let all = [(CUDA, "0"), (ROCR, "0"), (ZE, "0"), (SLURM_STEP, "0")];
    for adapter in [Nvidia, Intel, Other] {
        check(
            &machine(&[adapter, Amd, Amd]),
            &[(&all, Some(&[1])), (&all[3..], Some(&[1]))],
        );
    }
    let mut laptop = machine(&[Amd, Nvidia]);
    laptop[0].is_integrated = true;
    let given = allocation(&laptop, &all).unwrap();
    assert_eq!(given.variables, "CUDA_VISIBLE_DEVICES=0");
    assert!(matches!(given.shares[..], [Share::Cuda { among: 1, .. }]));
    check(
        &machine(&[Intel, Amd, Amd]),
        &[(&[(ROCR, "1"), (ZE, "0")], Some(&[2, 0]))],
    );
}

#[test]
fn nor_is_it_when_a_wrapper_has_narrowed_or_unset_one_of_slurms_lists() {
    let both = "0,1";
    for adapter in [Nvidia, Intel] {
        check(
            &machine(&[adapter, Amd, Amd]),
            &[
                (&[(CUDA, both), (ROCR, "1"), (ZE, both)], Some(&[2])),
                (
                    &[(CUDA, both), (ROCR, both), (HIP, "1"), (ZE, both)],
                    Some(&[2]),
                ),
            ],
        );
    }
    for adapter in [Amd, Intel] {
        let gpus = machine(&[adapter, Nvidia, Nvidia]);
        let narrowed = allocation(&gpus, &[(CUDA, "1"), (ROCR, both), (ZE, both)]);
        assert_eq!(narrowed.unwrap().variables, "CUDA_VISIBLE_DEVICES=1");
        let two_lists = allocation(&gpus, &[(CUDA, "1"), (ROCR, both)]).unwrap();
        assert!(matches!(two_lists.shares[..], [Share::Cuda { .. }]));
        for set in [
            [(CUDA, both), (ROCR, "0"), (ZE, both)],
            [(CUDA, both), (ROCR, both), (ZE, "0")],
        ] {
            assert_eq!(
                allocation(&gpus, &set).unwrap().variables,
                "CUDA_VISIBLE_DEVICES=0,1"
            );
        }
        check(
            &gpus,
            &[(&[(ROCR, "1"), (ZE, "1"), (SLURM_STEP, "1")], Some(&[2]))],
        );
    }
}

#[test]
fn with_no_list_the_cards_come_first_in_their_runtimes_order() {
    let mut gpus = machine(&[Intel, Other, Amd, Amd, Nvidia]);
    gpus[0].is_integrated = true;
    (gpus[2].kfd_node, gpus[3].kfd_node) = (Some(9), Some(8));
    let [a, b, c, d] = [3, 2, 1, 0].map(|position| Share::Gpu(bus(position)));
    let cuda = Share::Cuda {
        list: None,
        among: 1,
    };
    assert_eq!(order(&Variables::default(), &gpus), [a, b, cuda, c, d]);
}

#[test]
fn without_cuda_only_some_lists_tell_which_gpu_they_mean() {
    let cases = [
        ("", Some(false)),
        ("-1,0", Some(false)),
        ("2", Some(false)),
        ("1", None),
        ("1,0", Some(true)),
        ("GPU-bb,GPU-AA", Some(true)),
        ("GPU-bb", Some(false)),
        ("MIG-bb", None),
    ];
    for (list, expected) in cases {
        let given = allocation(&machine(&[Nvidia; 2]), &[(CUDA, list)]).unwrap();
        assert_eq!(given.has(None, Some("aaaa"), None), expected, "{list}");
        assert_eq!(given.has(Some(&bus(7)), None, None), Some(false));
    }
}
