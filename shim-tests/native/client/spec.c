/* What the specifications require of every implementation. These cases hold on every driver. */
#include "client.h"

static EGLDisplay surfaceless(EGLAttrib device)
{
    return egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, (EGLAttrib[]){EGL_DEVICE_EXT, device, EGL_NONE});
}

static EGLDisplay surfaceless_ext(EGLint device)
{
    return egl.GetPlatformDisplayEXT(EGL_PLATFORM_SURFACELESS_MESA, NULL, (EGLint[]){EGL_DEVICE_EXT, device, EGL_NONE});
}

static bool is_listed(EGLDeviceEXT device)
{
    EACH_DEVICE(listed)
        if (listed == device)
            return true;
    return false;
}

/* EGL_EXT_device_base, and what the five extensions depend on */

CASE(spec_client_string_names_each_extension_once)
{
    const char *client, *names[] = {
        "EGL_EXT_device_base", "EGL_EXT_device_enumeration", "EGL_EXT_device_query", "EGL_EXT_explicit_device",
        "EGL_MESA_device_hash", "EGL_EXT_client_extensions", "EGL_EXT_platform_base", "EGL_EXT_platform_device",
        "EGL_MESA_platform_surfaceless", NULL,
    };
    WORKS(client = egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS));
    for (const char **name = names; *name; name++)
        CHECK(occurrences(client, *name) == 1);
    CHECK(occurrences(client, "EGL_KHR_platform_gbm") == occurrences(client, "EGL_MESA_platform_gbm"));
    CHECK(client == egl.QueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS));
}

CASE(spec_every_function_resolves)
{
#define X(name, _) CHECK(egl.name && egl.GetProcAddress("egl" #name));
    EGL_CORE(X) EGL_EXTENSION_FUNCTIONS(X)
#undef X
}

/* EGL_EXT_device_enumeration */

CASE(spec_counting_ignores_max_devices_and_finds_at_least_one)
{
    EGLDeviceEXT devices[MOST_DEVICES];
    for (EGLint max = -1, count; max <= 1; max++) {
        WORKS(egl.QueryDevicesEXT(max, NULL, &count));
        CHECK(count >= 1 && count == list_devices(devices));
    }
}

CASE(spec_listing_stays_within_max_devices)
{
    EGLDeviceEXT all[MOST_DEVICES];
    for (EGLint total = list_devices(all), max = 1, count; max <= total + 1; max++) {
        EGLDeviceEXT some[MOST_DEVICES + 2] = {0};
        WORKS(egl.QueryDevicesEXT(max, some, &count));
        CHECK(count == (max < total ? max : total) && !memcmp(some, all, count * sizeof *all));
        CHECK(some[count - 1] != EGL_NO_DEVICE_EXT && !some[count]);
    }
}

CASE(spec_listing_refuses_bad_parameters)
{
    EGLDeviceEXT device;
    EGLint count;
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, &device, &count));
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(-1, &device, &count));
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(1, &device, NULL));
    FAILS(EGL_BAD_PARAMETER, egl.QueryDevicesEXT(0, NULL, NULL));
}

CASE(spec_a_device_and_its_strings_outlive_its_display)
{
    EACH_DEVICE(device) {
        EGLDisplay display = device_display(device);
        WORKS(egl.Initialize(display, NULL, NULL));
        const char *names = egl.QueryDeviceStringEXT(device_of(display), EGL_EXTENSIONS), *copy = strdupa(names);
        WORKS(egl.Terminate(display));
        CHECK(egl.QueryDeviceStringEXT(device, EGL_EXTENSIONS) == names && !strcmp(names, copy));
        WORKS(egl.Initialize(display, NULL, NULL));
        CHECK(device_of(display) == device && is_listed(device));
    }
}

/* EGL_EXT_device_query */

CASE(spec_device_queries_refuse_bad_names)
{
    EGLAttrib value;
    EACH_DEVICE(device) {
        FAILS(EGL_BAD_ATTRIBUTE, egl.QueryDeviceAttribEXT(device, 0xbad, &value));
        FAILS(EGL_BAD_ATTRIBUTE, egl.QueryDeviceAttribEXT(device, EGL_EXTENSIONS, &value));
        FAILS(EGL_BAD_PARAMETER, egl.QueryDeviceAttribEXT(device, EGL_DEVICE_HASH_MESA, NULL));
        FAILS(EGL_BAD_PARAMETER, egl.QueryDeviceStringEXT(device, 0xbad));
        FAILS(EGL_BAD_PARAMETER, egl.QueryDeviceStringEXT(device, EGL_VERSION));
    }
}

CASE(spec_device_queries_refuse_bad_devices)
{
    EGLAttrib value;
    EGLint size;
    EGLDeviceEXT first = device_at(0), bad[] = {EGL_NO_DEVICE_EXT, JUNK, (char *)first + 1, device_display(first)};
    for (int i = 0; i < 4; i++) {
        FAILS(EGL_BAD_DEVICE_EXT, egl.QueryDeviceAttribEXT(bad[i], EGL_DEVICE_HASH_MESA, &value));
        FAILS(EGL_BAD_DEVICE_EXT, egl.QueryDeviceStringEXT(bad[i], EGL_EXTENSIONS));
        FAILS(EGL_BAD_DEVICE_EXT, egl.QueryDeviceBinaryEXT(bad[i], EGL_DEVICE_UUID_EXT, 0, NULL, &size));
    }
}

CASE(spec_a_device_string_is_a_list_of_device_extensions)
{
    EACH_DEVICE(device) {
        const char *names;
        WORKS(names = egl.QueryDeviceStringEXT(device, EGL_EXTENSIONS));
        for (char *rest = strdupa(names), *name; (name = strsep(&rest, " "));)
            CHECK(!strncmp(name, "EGL_", 4) && occurrences(names, name) == 1);
        CHECK(!occurrences(names, "EGL_EXT_device_query"));
    }
}

CASE(spec_a_display_answers_only_while_initialised)
{
    EGLAttrib value;
    EGLDisplay display = device_display(device_at(0));
    FAILS(EGL_NOT_INITIALIZED, egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &value));
    WORKS(egl.Initialize(display, NULL, NULL));
    WORKS(egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &value));
    FAILS(EGL_BAD_ATTRIBUTE, egl.QueryDisplayAttribEXT(display, 0xbad, &value));
    FAILS(EGL_BAD_PARAMETER, egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, NULL));
    WORKS(egl.Terminate(display));
    FAILS(EGL_NOT_INITIALIZED, egl.QueryDisplayAttribEXT(display, EGL_DEVICE_EXT, &value));
    FAILS(EGL_BAD_DISPLAY, egl.QueryDisplayAttribEXT(EGL_NO_DISPLAY, EGL_DEVICE_EXT, &value));
    FAILS(EGL_BAD_DISPLAY, egl.QueryDisplayAttribEXT(JUNK, EGL_DEVICE_EXT, &value));
}

CASE(spec_every_display_has_a_listed_device)
{
    EGLDisplay displays[] = {egl.GetDisplay(EGL_DEFAULT_DISPLAY), egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL)};
    /* Some drivers have no default display, but the second must work. */
    for (int i = !egl.Initialize(displays[0], NULL, NULL); i < 2; i++) {
        render(displays[i], NULL);
        EGLDeviceEXT device = device_of(displays[i]);
        CHECK(is_listed(device) && device == device_of(displays[i]));
    }
}

/* EGL_EXT_explicit_device */

CASE(spec_an_explicit_device_is_used_and_equals_the_device_platform)
{
    EACH_DEVICE(device) {
        EGLDisplay display;
        WORKS(display = surfaceless((EGLAttrib)device));
        render(display, NULL);
        CHECK(device_of(display) == device && display == device_display(device));
        EACH_DEVICE(other)
            CHECK(other == device || device_display(other) != display);
    }
}

CASE(spec_no_device_means_the_usual_choice)
{
    EGLDisplay usual = egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL), displays[] = {surfaceless(0), surfaceless_ext(0)};
    render(usual, NULL);
    for (int i = 0; i < 2; i++) {
        render(displays[i], NULL);
        CHECK(device_of(displays[i]) == device_of(usual));
    }
}

CASE(spec_a_bad_explicit_device_is_refused)
{
    FAILS(EGL_BAD_DEVICE_EXT, surfaceless((EGLAttrib)JUNK));
    FAILS(EGL_BAD_DEVICE_EXT, surfaceless_ext(hash_of(device_at(0)) ^ 1));
}

CASE(spec_the_device_platform_takes_no_explicit_device)
{
    EGLDeviceEXT device = device_at(0);
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplay(EGL_PLATFORM_DEVICE_EXT, device, (EGLAttrib[]){EGL_DEVICE_EXT, (EGLAttrib)device, EGL_NONE}));
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, (EGLint[]){EGL_DEVICE_EXT, 0, EGL_NONE}));
}

/* EGL_MESA_device_hash */

CASE(spec_hashes_are_named_distinct_and_stand_for_devices)
{
    EACH_DEVICE(device) {
        CHECK(device_has(device, "EGL_MESA_device_hash"));
        EACH_DEVICE(other)
            CHECK((other == device) == (hash_of(other) == hash_of(device)));
        CHECK(surfaceless_ext(hash_of(device)) == device_display(device));
        CHECK(surfaceless_ext((EGLint)(EGLAttrib)device) == device_display(device));
    }
}

/* EGL_EXT_platform_device and EGL_MESA_platform_surfaceless */

CASE(spec_headless_platforms_check_their_arguments)
{
    EGLDeviceEXT device = device_at(0);
    /* Under a selector, no device means the chosen one. */
    if (!getenv("CLIENT_HAS_SELECTOR"))
        FAILS(EGL_BAD_PARAMETER, egl.GetPlatformDisplay(EGL_PLATFORM_DEVICE_EXT, NULL, NULL));
    FAILS(EGL_BAD_PARAMETER, egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, JUNK, NULL));
    FAILS(EGL_BAD_PARAMETER, egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, JUNK, NULL));
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplayEXT(EGL_PLATFORM_DEVICE_EXT, device, (EGLint[]){0xbad, 1, EGL_NONE}));
    CHECK(egl.GetDisplay(device) == device_display(device));
}

CASE(spec_repeated_and_endless_attributes_are_refused)
{
    EGLint hash = hash_of(device_at(0)), twice[] = {EGL_DEVICE_EXT, hash, EGL_DEVICE_EXT, hash, EGL_NONE}, many[2001];
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplayEXT(EGL_PLATFORM_SURFACELESS_MESA, NULL, twice));
    for (int i = 0; i <= 2000; i++)
        many[i] = i < 2000 ? EGL_WIDTH : EGL_NONE;
    FAILS(EGL_BAD_ATTRIBUTE, egl.GetPlatformDisplayEXT(EGL_PLATFORM_SURFACELESS_MESA, NULL, many));
}

static void refuses_windows(EGLDisplay display)
{
    unsigned long native = 1;
    FAILS(EGL_NOT_INITIALIZED, egl.CreateWindowSurface(display, NULL, native, NULL));
    WORKS(egl.Initialize(display, NULL, NULL));
    EGLConfig config = begin(display, NULL).config;
    FAILS(EGL_BAD_NATIVE_WINDOW, egl.CreateWindowSurface(display, config, native, NULL));
    FAILS(EGL_BAD_NATIVE_WINDOW, egl.CreatePlatformWindowSurface(display, config, &native, NULL));
    FAILS(EGL_BAD_NATIVE_WINDOW, egl.CreatePlatformWindowSurfaceEXT(display, config, &native, NULL));
    FAILS(EGL_BAD_NATIVE_PIXMAP, egl.CreatePixmapSurface(display, config, native, NULL));
    FAILS(EGL_BAD_NATIVE_PIXMAP, egl.CreatePlatformPixmapSurface(display, config, &native, NULL));
    FAILS(EGL_BAD_NATIVE_PIXMAP, egl.CreatePlatformPixmapSurfaceEXT(display, config, &native, NULL));
}

CASE(spec_a_device_display_has_no_windows) { refuses_windows(device_display(device_at(0))); }
CASE(spec_a_surfaceless_display_has_no_windows) { refuses_windows(egl.GetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL)); }

/* The device extensions: each works exactly where it is named. */

CASE(spec_device_strings_follow_their_extensions)
{
    EACH_DEVICE(device) {
        CHECK(device_has(device, "EGL_EXT_device_query_name") && device_has(device, "EGL_EXT_device_persistent_id"));
        for (EGLint *name = (EGLint[]){EGL_VENDOR, EGL_RENDERER_EXT, EGL_DRIVER_NAME_EXT, 0}; *name; name++)
            WORKS(*egl.QueryDeviceStringEXT(device, *name));
        bool has_card = device_has(device, "EGL_EXT_device_drm"), has_render = device_has(device, "EGL_EXT_device_drm_render_node");
        bool is_software = device_has(device, "EGL_MESA_device_software");
        LEAVES(has_card ? EGL_SUCCESS : EGL_BAD_PARAMETER, !egl.QueryDeviceStringEXT(device, EGL_DRM_DEVICE_FILE_EXT) == !has_card);
        const char *render = egl.QueryDeviceStringEXT(device, EGL_DRM_RENDER_NODE_FILE_EXT);
        LEAVES(has_render ? EGL_SUCCESS : EGL_BAD_PARAMETER, !is_software || !(has_card || render));
    }
}

CASE(spec_uuids_have_sixteen_bytes)
{
    EACH_DEVICE(device) {
        EGLint size;
        for (EGLint name = EGL_DEVICE_UUID_EXT; name <= EGL_DRIVER_UUID_EXT; name++) {
            char whole[20] = "", part[16] = "", zeroes[16] = "";
            WORKS(egl.QueryDeviceBinaryEXT(device, name, 0, NULL, &size) && size == 16);
            WORKS(egl.QueryDeviceBinaryEXT(device, name, 20, whole, &size) && size == 16);
            WORKS(egl.QueryDeviceBinaryEXT(device, name, 4, part, &size) && size == 4);
            CHECK(memcmp(whole, zeroes, 16) && !whole[16] && !memcmp(whole, part, 4) && !memcmp(part + 4, zeroes, 12));
        }
        FAILS(EGL_BAD_ATTRIBUTE, egl.QueryDeviceBinaryEXT(device, 0xbad, 0, NULL, &size));
        FAILS(EGL_BAD_PARAMETER, egl.QueryDeviceBinaryEXT(device, EGL_DEVICE_UUID_EXT, 0, NULL, NULL));
    }
}
