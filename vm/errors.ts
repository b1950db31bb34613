/** Input that knc-vm cannot use: an option, an image or a snapshot. The message is one line that names the cause. */
export class InputError extends Error {
  override readonly name = 'InputError';
}
