# The client as a library, for plugin hosts and for Python.
host: $(addprefix $(OUT)/hosted/,host linked.so dlopen.so bundling.so)

$(OUT)/hosted/host: hosted/host.c
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $< -ldl
$(OUT)/hosted/linked.so: $(CLIENT) $(HEADERS) $(LINK_EGL)
	$(RECIPE) -DLINKED $(CLIENT) $(LINK_EGL) -ldl -pthread
$(OUT)/hosted/dlopen.so: $(CLIENT) $(HEADERS)
	$(RECIPE) $(CLIENT) -ldl -pthread

# It links a copy of libglvnd, under the kind of name that auditwheel gives.
$(OUT)/hosted/libEGL-0a1b2c3d.so.1: $(OUT)/several/wheel.so
	mkdir -p $(@D) && cp $(<D)/libwheelEGL.so.1 $@
	patchelf --set-soname $(@F) $@ && patchelf --set-rpath '$$ORIGIN/../several' $@
$(OUT)/hosted/bundling.so: $(CLIENT) $(HEADERS) $(OUT)/hosted/libEGL-0a1b2c3d.so.1
	$(RECIPE) -DLINKED $(filter %.c %.so.1,$^) -Wl,-rpath,'$$ORIGIN' -ldl -pthread

# The client with a libEGL of its own, in ../lib as a conda environment has it.
host: $(OUT)/hosted/with-rpath
$(OUT)/hosted/with-rpath: $(CLIENT) $(HEADERS)
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $(CLIENT) -Wl,--disable-new-dtags,-rpath,'$$ORIGIN/../lib' -ldl -pthread
