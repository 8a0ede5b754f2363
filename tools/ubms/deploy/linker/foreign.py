"""The attribute names that code outside a build may have or ask for. The linker never shortens them."""

# Of MicroPython's built-in types, and of the modules that board code uses, on any of the three ports.
# A name with a capital is a constant or a class there, and the linker leaves all of those as they are.
_MICROPYTHON = """
_ _asyncio _build _dequeue _enqueue _exc_context _exc_handler _io_queue _machine _mpy _promote_to_task _run
_stop_task _stopper _task_queue _thread a2b_base64 abs accept aclose acos acosh acquire active adcchannel add
addr addressof addrsize alarm alarm_cancel alarm_left all alloc_emergency_exception_buf allocate_lock alt any
append appendleft arg args argv array asin asinh asm_thumb asm_xtensa asyncio atan atan2 atanh atten attr aw
awrite b b2a_base64 backlog baudrate bin binascii bind bits bitstream blit block board bool bootloader buf
buffer buffering builtin_driver builtins bytearray bytecode byteorder bytes calcsize call_exception_handler
callable callback cancel cancel_send cb ceil center channel chdir choice chr classmethod clear clearfilter
close closure code collect collections compile complex cond config connect const context control_xfer_cb copy
copysign core coro cos cosh count cpu crc32 create_task cts cur_task current_task cycles data datetime decode
deepsleep default default_exception_handler degrees deinit delattr delay deleter deque desc_cfg desc_dev
desc_strs dest dht_readinto dict difference difference_update digest dir disable disable_irq discard divmod
doc done drain drive dump dumps dupterm dupterm_notify duty_cycle duty_ns duty_u16 e ellipse enable enable_irq
encode encoding end endswith enumerate ep_max erf erfc errno errorcode eval event exc exc_type exception exec
execfile exit exp expm1 extend f fabs factorial feed file fill fill_rect filter find firstbit flags float
floor flow flush fmod format framebuf freq frexp from_bytes fromhex fromkeys frozenset fs function future
gamma gather gc generator get get_counters get_event_loop get_exception_handler get_extra_info get_timings
getaddrinfo getattr getcwd getrandbits getter getvalue globals gmtime group groups handler hard hasattr hash
hashlib heap heap_lock heap_unlock help hex hexlify high hline host i ibuf id idle ilistdir imag
implementation index indices inf info init input insert int intersection intersection_update invert io ioctl
ipoll irq is_set isalpha isclose isdigit isdisjoint isenabled isfinite isinf isinstance islower isnan isspace
issubclass issubset issuperset isupper items iter iterable iterator itf_max join json kbd_intr keepends key
keys ldexp len lgamma lightsleep line list listdir listen little load loads locals localtime lock locked log
log10 log2 loop low lower lstrip machine main map math max maxsize md5 measure mem mem16 mem32 mem8
mem_addrsize mem_alloc mem_backup mem_free mem_info memaddr memory memoryview message micropython min miso
mkdir mkfs mktime mod mode modf modify module modules mosi mount n name namedtuple nan native new_event_loop
newline next nodename now object oct off on open open_connection open_itf_cb opt_level ord os out pack
pack_into parity partition path peek pend_throw period ph_child ph_child_last ph_delete ph_key ph_meld ph_next
ph_pairing ph_rightmost_parent phase pi pin pins pixel platform polarity poll poller poly pop popitem popleft
port pow print print_exception property ps1 ps2 ptr ptr16 ptr32 ptr8 pull push put pyboard qstr_info
queue_read queue_write r radians randint random randrange range rate re read read_u16 read_uv readblocks
readexactly readfrom readfrom_into readfrom_mem readfrom_mem_into readinto readline readlines readonly real
rect recv register registers release remote_wakeup remove rename replace repr req required reset reset_cause
reset_cb restart return_exceptions reverse reversed rfind rindex rmdir rng rom_ioctl round rp2 rpartition
rsplit rstrip rts run run_forever run_until_complete runq_len rx rxbuf rxcallback s scan schedule sck scl
scroll sd sda search seed seek select self send sendbreak sep separators server_hostname server_side set
set_exception_handler set_filters setattr setblocking setdefault setfilter setsockopt setter sha1 sha256 shift
side sin single sinh size sleep sleep_ms sleep_us slice socket soft_reset sort sorted split splitlines sqrt
src ssl stack_use stall start start_server startswith stat state staticmethod status statvfs stderr stdin
stdout step stop str str_max stream strip struct sub submit_xfer sum super symmetric_difference
symmetric_difference_update sync sys sysname t tan tanh task tau tb tell text threshold throw tick_hz ticks
ticks_add ticks_cpu ticks_diff ticks_ms ticks_us time time_ns time_pulse_us timeout timeout_char timing
to_bytes toggle trigger trunc tuple tx txbuf txdone type uctypes uint umount uname unhexlify uniform union
unique_id unlink unpack unpack_from unregister unsafe update upper urandom usb_mode v value values version
version_info vfs viper vline wait wait_closed wait_for wait_for_ms wait_io_event waiter waiting waitq_len
wake_pins wake_reason width word wrap write write_readinto writeblocks writeto writeto_mem writevto ws x
xfer_cb y zip
"""

FOREIGN = frozenset(_MICROPYTHON.split())
