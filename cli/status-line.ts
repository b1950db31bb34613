/** Shares a terminal among the guest's console, a line of progress, and knc-vm's messages. */

const [SAVE_CURSOR, RESTORE_CURSOR] = ['\x1b7', '\x1b8'];
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h'];
const ERASE_TO_END = '\x1b[K';
const [BACKSPACE, LINE_FEED, CARRIAGE_RETURN, ESCAPE] = [8, 10, 13, 27];

/** After `edited`, the guest may have text to the right of the cursor. */
let guestLine: 'empty' | 'begun' | 'edited' = 'empty';
let isStatusShown = false;

/** Draws to the right of the cursor and leaves the cursor where it is, so that the guest's screen is not disturbed. */
export function showStatus(text: string): void {
  if (guestLine === 'edited') return;
  const gap = guestLine === 'begun' ? ' ' : '';
  process.stderr.write(`${SAVE_CURSOR}${NO_WRAP}${ERASE_TO_END}${gap}${text}${WRAP}${RESTORE_CURSOR}`);
  isStatusShown = true;
}

export function clearStatus(): void {
  if (isStatusShown) process.stderr.write(ERASE_TO_END);
  isStatusShown = false;
}

/** Follows the console bytes that go to the terminal. */
export function noteGuestText(bytes: Uint8Array): void {
  const lineStart = bytes.lastIndexOf(LINE_FEED) + 1;
  if (lineStart > 0) guestLine = 'empty';
  for (const byte of bytes.subarray(lineStart)) {
    if (byte === ESCAPE || byte === BACKSPACE) guestLine = 'edited';
    else if (byte === CARRIAGE_RETURN) guestLine = guestLine === 'empty' ? 'empty' : 'edited';
    else if (guestLine === 'empty') guestLine = 'begun';
  }
}

/** Lets a message start on a clean line. */
export function makeRoomForMessage(): void {
  clearStatus();
  if (guestLine !== 'empty' && process.stderr.isTTY) process.stderr.write('\n');
  guestLine = 'empty';
}
