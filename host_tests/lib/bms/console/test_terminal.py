from bms.console.terminal import Terminal


def test_a_terminal_that_is_read_late_gives_its_first_lines_in_order():
    terminal, heard = Terminal(), b""
    for number in range(300):
        terminal.print(f"line {number:03}")
    while terminal.pending:
        assert len(terminal.pending) <= 256
        heard += terminal.pending[:64]
        terminal.sent(64)
    assert heard == b"".join(b"line %03d\r\n" % number for number in range(204))
