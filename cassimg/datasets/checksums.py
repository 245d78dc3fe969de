"""The SHA-256 of each file of the datasets that are fetched file by file."""

SET11 = {
    "Monarch.tif": "cf4bffae8d1c567b5cbcd3fb5bbfdffbdd43f794b8c9d39ad8a91a49883354ed",
    "Parrots.tif": "03ee9608d6bc0e28deea6e0bcd2d617d61c441cf438fb850eb38f65001822cc2",
    "barbara.tif": "101ff0a35fe70d468e5e45d78228e95e2679b66db2ce89d38185d343f3c87142",
    "boats.tif": "4fb6ca89ae1b011821628e5ed3817cd1bba4bbf396338984c8014dbd4ae8c954",
    "cameraman.tif": "c4e14b17c2137aa0eff76d5b50b9ca336a9514583e2ac60870f888255a73a48b",
    "fingerprint.tif": "7d6a4582b2afdaca402d4ace99058454b5726e1c3922a10ab5d8598d3d354311",
    "flinstones.tif": "e1235e56ae6845546b2da8f9b29c32518c711e271066356ad1bd2a15bf25c619",
    "foreman.tif": "aacc62932c11956364ad3b35fc2169eebbc6e19d2f70178936017443bc366134",
    "house.tif": "57766d4c773ea93ee8f6d9c4e8bcedfdd0948e12280cf8782888f92f00476fae",
    "lena256.tif": "ec04f7b0de4c61d351d9b7652babee16e37a6b52105b423fac175b96174a34e9",
    "peppers256.tif": "8abf3ec95b9650a18c7059258b946d2cbed65d74e2d23c6d3dcb62a29aa8d27f",
}
WALSH = {
    "usaf1_271125.txt": "b375db7974e1d58d2c0713ea2392615a6a62751a8c4e9b9f653225ba53a1c106",
    "ala1_181125.txt": "8a0f80cddc54a7fcf1ebaf1297412057f6424ca7b24f116a1e7f176f1886eda4",
}
