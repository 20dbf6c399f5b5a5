host: $(OUT)/surfaceless-virgl.so

$(OUT)/surfaceless-virgl.so: beds/surfaceless-virgl.c
	$(RECIPE) $< -ldl
