host: $(OUT)/nvml/libnvidia-ml.so.1 $(OUT)/nvml/old/libnvidia-ml.so.1 $(OUT)/nvml/libcuda.so.1

$(OUT)/nvml/libnvidia-ml.so.1: nvml/nvml.c
	$(RECIPE) $< -DPROCESSES=nvmlDeviceGetGraphicsRunningProcesses_v3
$(OUT)/nvml/old/libnvidia-ml.so.1: nvml/nvml.c
	$(RECIPE) $< -DPROCESSES=nvmlDeviceGetGraphicsRunningProcesses_v2
$(OUT)/nvml/libcuda.so.1: nvml/cuda.c
	$(RECIPE) $<
