"""The words of headers and states, reduced to one spelling."""

import re
import unicodedata

# Chinese, Japanese and Russian. Words in Latin letters are among the headers' patterns.
_ENGLISH = {
    "totaltime": "总时间 测试时间 累计时间 経過時間",
    "steptime": "工步时间 步骤时间",
    "relativetime": "相对时间",
    "absolutetime": "绝对时间 系统时间",
    "time": "时间 時間 время",
    "current": "电流 電流 ток",
    "voltage": "电压 電圧 напряжение",
    "temperature": "温度 температура",
    "ambient": "环境 環境",
    "set": "设定 設定",
    "specific": "比",
    "capacity": "容量",
    "charge": "充电 充電",
    "discharge": "放电 放電",
    "state": "工步类型 工步状态 状态",
    "step": "工步号 工步序号",
}
_BY_WORD = {word: english for english, words in _ENGLISH.items() for word in words.split()}
_WORD = re.compile("|".join(sorted(_BY_WORD, key=len, reverse=True)))
_CYRILLIC_UNITS = str.maketrans("авсмчин", "avsmhin")


def squash(text: str) -> str:
    """Only the letters and digits, so that 'Test_Time(s)' and 'test time / s' are the same."""
    plain = text.casefold()
    if not plain.isascii():
        plain = _WORD.sub(lambda match: _BY_WORD[match[0]], plain)
        plain = unicodedata.normalize("NFKD", plain).casefold().replace("μ", "u")
        plain = plain.replace("°\u0441", "°c").translate(_CYRILLIC_UNITS)
    return re.sub("[^a-z0-9]", "", plain)
