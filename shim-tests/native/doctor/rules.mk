host: $(addprefix $(OUT)/doctor/,old/libstdc++.so.6 with-old-libstdc++ cgroup.so crashing-node.so)

# A libstdc++ with only its first symbol version.
$(OUT)/doctor/old/libstdc++.so.6: doctor/first-version.map
	$(RECIPE) -Wl,--version-script=$< -xc /dev/null
# The client with that on its RPATH, as conda's python has its environment's.
$(OUT)/doctor/with-old-libstdc++: $(CLIENT) $(HEADERS)
	mkdir -p $(@D) && $(CC) $(FLAGS) -o $@ $(CLIENT) -Wl,--disable-new-dtags,-rpath,'$$ORIGIN/old' -ldl -pthread
$(OUT)/doctor/%.so: doctor/%.c
	$(RECIPE) $< -ldl
