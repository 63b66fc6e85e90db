import struct

import av
import numpy as np
import pytest
import soundfile
from made_files import encoded, noise, samples_of, wav

from apnealab.core.errors import InputError
from apnealab.io.readers import read
from apnealab.settings.reading import ReadingSettings

TONE = (8000 * np.sin(np.arange(48000) / 5)).astype("<i2")


@pytest.mark.parametrize(
    ("container", "coding"),
    [
        *(("WAV", coding) for coding in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")),
        *((container, "PCM_24") for container in ("WAVEX", "RF64", "FLAC", "AIFF", "CAF")),
    ],
)
def test_lossless_stereo_equals_libsndfiles_mean_whatever_the_name(tmp_path, container, coding):
    path = tmp_path / "night.txt"
    soundfile.write(path, noise(2).reshape(-1, 2) / 32768, 8000, coding, format=container)
    with path.open("rb") as file:
        expected = soundfile.read(file)[0].mean(axis=1)
    samples = samples_of(read(path))
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("container", "codec"),
    [
        ("mp3", "libmp3lame"),
        ("adts", "aac"),
        ("mp4", "aac"),
        ("3gp", "aac"),
        ("ogg", "libopus"),
        ("webm", "libopus"),
    ],
)
def test_lossy_audio_keeps_its_length_and_level(tmp_path, container, codec):
    recording = read(encoded(tmp_path / "night", TONE, 16000, container, codec))
    assert recording.duration_s == pytest.approx(3, abs=0.15)
    assert samples_of(recording).std() == pytest.approx(TONE.std() / 32768, rel=0.1)


@pytest.mark.parametrize("declared", [0, 1000, 0xFFFFFFFF])
def test_wav_with_a_wrong_length_gives_all_its_samples(tmp_path, declared):
    data = bytearray(wav(tmp_path / "a.wav", 5).read_bytes())
    data[40:44] = struct.pack("<I", declared)
    (tmp_path / "a.wav").write_bytes(data)
    recording = read(tmp_path / "a.wav")
    np.testing.assert_array_equal(samples_of(recording) * 32768, noise(5, 1000))
    assert "all that is there" in recording.warnings[0]


def test_wav_over_4_gb_has_its_whole_length(tmp_path):
    path = wav(tmp_path / "a.wav", 1, 48000)
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size + 2**32)
    assert read(path).duration_s == 1 + 2**31 / 48000


def test_metadata_after_the_samples_is_not_sound(tmp_path):
    path = wav(tmp_path / "a.wav", 5)
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 400) + bytes(400))
    assert (read(path).duration_s, read(path).warnings) == (5, ())


def test_stream_that_changes_its_rate_is_an_error(tmp_path):
    parts = [encoded(tmp_path / "a", TONE, rate_hz, "adts", "aac").read_bytes() for rate_hz in (8000, 16000)]
    (tmp_path / "a").write_bytes(b"".join(parts))
    with pytest.raises(InputError, match="changes its rate"):
        samples_of(read(tmp_path / "a"))


def test_raw_audio_needs_its_rate(tmp_path):
    samples = np.append([-1025], noise(2)[1:]).astype("<i2")  # Its first bytes are those of an MP3 frame.
    samples.tofile(tmp_path / "a.pcm")
    with pytest.raises(InputError, match="pcm_rate_hz"):
        read(tmp_path / "a.pcm")
    recording = read(tmp_path / "a.pcm", ReadingSettings(pcm_rate_hz=8000))
    np.testing.assert_array_equal(samples_of(recording) * 32768, samples)
    assert recording.duration_s == 2


@pytest.mark.parametrize(("container", "codec"), [("mp4", "aac"), ("flac", "flac")])
def test_half_a_file_is_an_error_by_the_end_of_its_stream(tmp_path, container, codec):
    path = encoded(tmp_path / "night.bin", noise(20), 8000, container, codec)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"night\.bin.*damaged"):
        samples_of(read(path))


def test_a_tag_that_is_not_utf_8_does_not_stop_the_audio(tmp_path):
    path = encoded(tmp_path / "night.m4a", noise(2), tags={"title": "SXren"})
    path.write_bytes(path.read_bytes().replace(b"SXren", "Søren".encode("cp1252")))
    assert len(samples_of(read(path))) == 16000


@pytest.mark.parametrize("coding", ["PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_big_endian_wav_has_its_samples(tmp_path, coding):
    tone = 0.009 * np.sin(np.arange(8000) / 3)
    soundfile.write(tmp_path / "a.wav", tone, 8000, coding, endian="BIG")
    assert (tmp_path / "a.wav").read_bytes().startswith(b"RIFX")
    np.testing.assert_allclose(samples_of(read(tmp_path / "a.wav")), tone, atol=5e-5)


@pytest.mark.parametrize("container", ["WAV", "FLAC"])
@pytest.mark.parametrize("gain", [1, 0.5])
def test_stereo_in_opposite_phase_does_not_cancel(tmp_path, container, gain):
    left = noise(40) / 32768
    soundfile.write(tmp_path / "a", np.column_stack([left, -gain * left]), 8000, format=container)
    np.testing.assert_allclose(samples_of(read(tmp_path / "a")), left * (1 + gain) / 2, atol=5e-5)


@pytest.mark.parametrize(("container", "codec"), [("webm", "libopus"), ("matroska", "aac"), ("mp4", "aac")])
def test_hole_in_the_timestamps_is_missing_audio(tmp_path, container, codec):
    with av.open(str(tmp_path / "a"), "w", format=container) as file:
        stream = file.add_stream(codec, rate=48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(noise(4, 48000)[None], format="s16", layout="mono")
        frame.sample_rate, frame.pts = 48000, 0
        for packet in (*stream.encode(frame), *stream.encode(None)):
            if packet.size and packet.pts >= 2 * 48000:
                packet.pts = packet.dts = packet.pts + 20 * 48000
            file.mux(packet)
    recording = read(tmp_path / "a")
    missing_s = np.flatnonzero(np.isnan(samples_of(recording))) / 48000
    assert (missing_s[0], missing_s[-1], recording.duration_s) == pytest.approx((2, 22, 24), abs=0.15)
