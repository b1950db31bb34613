/** The framing of gdb's remote protocol. Text here is Latin-1: one character a byte. */

/** The most that a packet may hold, in either direction. */
export const PACKET_SIZE = 0x4000;

export type Message =
  | { readonly kind: 'packet'; readonly body: string }
  /** `damaged` has a wrong checksum, and `resend` says that ours had. */
  | { readonly kind: 'interrupt' | 'damaged' | 'oversized' | 'resend' };

const CONTROL_C = '\x03';
const ESCAPE_BIT = 0x20;

const flip = (character: string): string => String.fromCharCode(character.charCodeAt(0) ^ ESCAPE_BIT);
export const hexByte = (value: number): string => (value & 0xff).toString(16).padStart(2, '0');

export function frame(body: string): string {
  const escaped = body.replace(/[$#}*]/g, (character) => `}${flip(character)}`);
  let sum = 0;
  for (let i = 0; i < escaped.length; i++) sum += escaped.charCodeAt(i);
  return `$${escaped}#${hexByte(sum)}`;
}

/** Finds the messages in a stream, however it is cut, and skips all else. */
export class PacketReader {
  /** Undefined between packets. */
  private body: string | undefined;
  private sum = 0;
  /** Undefined until the body is complete. */
  private checksum: string | undefined;

  *read(text: string): Generator<Message> {
    for (const character of text) {
      if (character === '$') [this.body, this.sum, this.checksum] = ['', 0, undefined];
      else if (this.body === undefined) {
        if (character === CONTROL_C) yield { kind: 'interrupt' };
        else if (character === '-') yield { kind: 'resend' };
      } else if (this.checksum !== undefined) {
        this.checksum += character;
        if (this.checksum.length === 2) yield this.finish(this.body, this.checksum);
      } else if (character === '#') this.checksum = '';
      else {
        if (this.body.length <= PACKET_SIZE) this.body += character;
        this.sum = (this.sum + character.charCodeAt(0)) & 0xff;
      }
    }
  }

  private finish(body: string, checksum: string): Message {
    this.body = undefined;
    if (checksum.toLowerCase() !== hexByte(this.sum)) return { kind: 'damaged' };
    if (body.length > PACKET_SIZE) return { kind: 'oversized' };
    return { kind: 'packet', body: body.replace(/\}(.)/gs, (_, character: string) => flip(character)) };
  }
}
