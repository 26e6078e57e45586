import { api } from "../lib/api.js";

/** The file through which a set of several is opened. */
const HEADER = /\.(vhdr|ahdr|set|lay|easy|data)$/i;
/** Nihon Kohden keeps a dozen files beside its .EEG, of which only these are read. */
const NIHON_KOHDEN = /\.(eeg|21e|pnt|log)$/i;

/** Uploads one recording: a single file, or a set of files that belong together. */
export async function uploadRecording(fileList, personId) {
  let files = [...fileList];
  let mains = files.length === 1 ? files : files.filter((file) => HEADER.test(file.name));
  if (!mains.length) {
    files = files.filter((file) => NIHON_KOHDEN.test(file.name));
    mains = files.filter((file) => /\.eeg$/i.test(file.name));
  }
  if (mains.length !== 1) {
    throw new Error(
      "Choose one recording: a single file, or all the files of one set, such as .vhdr, .eeg and .vmrk.",
    );
  }
  const [main] = mains;
  const send = (file, more) =>
    api.post(`/recordings?${new URLSearchParams({ name: file.name, ...more })}`, file);
  let upload = await send(main, personId && { person_id: personId });
  for (const file of files) if (file !== main) upload = await send(file, { beside: upload.id });
  return upload;
}
