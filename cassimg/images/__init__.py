"""Reading and writing images, and the built-in samples."""

from cassimg.images.animation import check_animation_output, save_animation
from cassimg.images.loading import Picture, decode_picture, load_image, open_picture
from cassimg.images.options import Loading
from cassimg.images.pages import read_pages
from cassimg.images.readers import IMAGE_SUFFIXES
from cassimg.images.samples import SAMPLE_NAMES, sample_path
from cassimg.images.saving import check_image_output, save_image
from cassimg.images.sizes import DEFAULT_MAX_MEGAPIXELS, parse_size

__all__ = [
    "DEFAULT_MAX_MEGAPIXELS",
    "IMAGE_SUFFIXES",
    "SAMPLE_NAMES",
    "Loading",
    "Picture",
    "check_animation_output",
    "check_image_output",
    "decode_picture",
    "load_image",
    "open_picture",
    "parse_size",
    "read_pages",
    "sample_path",
    "save_animation",
    "save_image",
]
