"""Draws the pictures and speaks the recordings."""

import io
import subprocess
import wave
from pathlib import Path
from typing import Any

import numpy as np
from huggingface_hub import hf_hub_download
from PIL import Image, ImageDraw, ImageFont

SAMPLE_RATE = 16000
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"

# For each recording, its language and its sentences. A pause follows each sentence.
SPEECH = {
    "train": ("en", ["The train leaves at seven in the morning."]),
    "garden": ("en", ["We planted apple trees behind the house.", "They will bear fruit in three years."]),
    "thanks": ("en", ["Thank you very much."]),
    "library": ("en", ["Where is the nearest library?"]),
    "weather": ("en", ["It rained all night.", "The river is high.", "Please stay at home today."]),
    "german": ("de", ["Guten Morgen, ich möchte eine Tasse Kaffee."]),
    "numbers": ("en", ["Room twelve costs forty dollars a night."]),
    "french": ("fr", ["Bonjour, je voudrais un café, s'il vous plaît."]),
}


def draw_images(folder: Path) -> None:
    pictures = {}

    def canvas(name: str, width: int, height: int, colour: str) -> Any:
        pictures[name] = Image.new("RGB", (width, height), colour)
        return ImageDraw.Draw(pictures[name])

    canvas("circle", 512, 512, "white").ellipse((96, 96, 416, 416), "red")

    pen = canvas("house", 640, 480, "skyblue")
    pen.rectangle((0, 360, 640, 480), "green")
    pen.rectangle((200, 220, 420, 400), "wheat")
    pen.polygon([(180, 220), (310, 110), (440, 220)], "darkred")
    pen.rectangle((285, 310, 335, 400), "saddlebrown")
    pen.ellipse((510, 40, 590, 120), "yellow")

    canvas("sign", 600, 150, "navy").text((300, 75), "OPEN DAILY", "white", ImageFont.load_default(80), "mm")

    pen = canvas("lights", 140, 400, "black")
    for place, colour in enumerate(["red", "yellow", "lime"]):
        pen.ellipse((20, 20 + 130 * place, 120, 120 + 130 * place), colour)

    pen = canvas("chart", 451, 333, "white")
    pen.line([(30, 20), (30, 300), (430, 300)], "black", 3)
    for place, height in enumerate([70, 140, 110, 250]):
        pen.rectangle((60 + 90 * place, 298 - height, 120 + 90 * place, 298), "royalblue")

    pen = canvas("face", 97, 101, "white")
    pen.ellipse((6, 8, 90, 92), "gold", "black", 2)
    pen.ellipse((30, 34, 38, 44), "black")
    pen.ellipse((58, 34, 66, 44), "black")
    pen.arc((26, 40, 70, 76), 20, 160, "black", 3)

    pen = canvas("tree", 300, 500, "lightcyan")
    pen.rectangle((130, 380, 170, 480), "saddlebrown")
    for top in (40, 130, 220):
        pen.polygon([(150, top), (40, top + 170), (260, top + 170)], "darkgreen")

    pen = canvas("notice", 1100, 520, "ivory")
    pen.text((60, 80), "Meeting on Friday", "black", ImageFont.load_default(110))
    pen.text((60, 300), "Room 42", "darkred", ImageFont.load_default(110))

    folder.mkdir(parents=True)
    for name, picture in pictures.items():
        picture.save(folder / f"{name}.png", optimize=True)


def resampled(wav: bytes) -> Any:
    with wave.open(io.BytesIO(wav)) as file:
        samples, rate = np.frombuffer(file.readframes(file.getnframes()), "<i2"), file.getframerate()
    count = len(samples) * SAMPLE_RATE // rate
    return np.fft.irfft(np.fft.rfft(samples), count) * count / len(samples)


def speak(folder: Path) -> None:
    from piper import PiperVoice

    voice = PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", name) for name in (VOICE, f"{VOICE}.json")))

    def say(language: str, sentence: str) -> bytes:
        if language != "en":
            return subprocess.check_output(["espeak-ng", "-v", language, "-s", "150", "--stdout", sentence])
        buffer = io.BytesIO()
        with wave.open(buffer, "wb") as file:
            voice.synthesize_wav(sentence, file)
        return buffer.getvalue()

    folder.mkdir(parents=True)
    pause = np.zeros(SAMPLE_RATE // 2)
    for name, (language, sentences) in SPEECH.items():
        parts = [part for sentence in sentences for part in (resampled(say(language, sentence)), pause)]
        with wave.open(str(folder / f"{name}.wav"), "wb") as file:
            file.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))
            file.writeframes((0.8 * np.concatenate(parts[:-1])).astype("<i2").tobytes())
