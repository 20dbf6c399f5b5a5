portable: $(OUT)/before-drm-shim.so
host: $(OUT)/surfaceless-virgl.so

$(OUT)/before-drm-shim.so $(OUT)/surfaceless-virgl.so: $(OUT)/%.so: mesa/%.c
	$(RECIPE) $< -ldl
