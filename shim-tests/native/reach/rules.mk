# The client as a library, for plugin hosts and for Python.
host: $(addprefix $(OUT)/reach/,host linked.so dlopen.so bundling.so)

$(OUT)/reach/host: reach/host.c
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $< -ldl
$(OUT)/reach/linked.so: $(CLIENT) $(HEADERS) $(LINK_EGL)
	$(RECIPE) -DLINKED $(CLIENT) $(LINK_EGL) -ldl -pthread
$(OUT)/reach/dlopen.so: $(CLIENT) $(HEADERS)
	$(RECIPE) $(CLIENT) -ldl -pthread

# It links a libEGL beside itself, renamed as auditwheel would. The test puts a real driver there.
$(OUT)/reach/stub/libEGL-0a1b2c3d.so.1: recorder.c $(HEADERS)
	$(RECIPE) $<
$(OUT)/reach/bundling.so: $(CLIENT) $(HEADERS) $(OUT)/reach/stub/libEGL-0a1b2c3d.so.1
	$(RECIPE) -DLINKED $(filter %.c %.so.1,$^) -Wl,-rpath,'$$ORIGIN' -ldl -pthread

# The client with a libEGL of its own, in ../lib as a conda environment has it.
host: $(OUT)/reach/with-rpath
$(OUT)/reach/with-rpath: $(CLIENT) $(HEADERS)
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $(CLIENT) -Wl,--disable-new-dtags,-rpath,'$$ORIGIN/../lib' -ldl -pthread
