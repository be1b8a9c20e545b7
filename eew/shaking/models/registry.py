"""The models, by the names users give them."""

from eew.shaking.models import akkar2014, allen2012, bssa2014, megawati2010, raghukanth2007, youngs1997
from eew.shaking.models.base import Model
from eew.shaking.settings import ModelName

MODELS: dict[ModelName, Model] = {
    "akkar2014": akkar2014.MODEL,
    "bssa2014": bssa2014.MODEL,
    "youngs1997-interface": youngs1997.INTERFACE,
    "youngs1997-intraslab": youngs1997.INTRASLAB,
    "raghukanth2007": raghukanth2007.MODEL,
    "megawati2010": megawati2010.MODEL,
    "allen2012": allen2012.MODEL,
}
